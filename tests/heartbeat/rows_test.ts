/** The typed arrays under the table, each held to the plain structure that it stands in for. */
import { assertEquals } from "@std/assert";
import fc from "fast-check";
import { Deadlines } from "../../heartbeat/hosts/deadlines.ts";
import { NONE } from "../../heartbeat/hosts/name_index.ts";
import { HostRows } from "../../heartbeat/hosts/rows.ts";
import { TextColumn } from "../../heartbeat/hosts/text_column.ts";
import { BoundedHeap } from "../../heartbeat/web/bounded_heap.ts";

const SEEDED = { seed: 43278, numRuns: 100 };
const texts = (...units: string[]) =>
  fc.string({ unit: fc.constantFrom(...units), maxLength: 70, size: "medium" });

function columnOf(texts: string[]): TextColumn {
  const column = new TextColumn();
  texts.forEach((text, row) => column.set(row, text));
  return column;
}

Deno.test("a column of text gives back, compares and searches what each row was last given", () => {
  const text = texts("a", "b", "é", "😀");
  fc.assert(
    fc.property(fc.array(fc.tuple(fc.nat(9), text), { size: "medium" }), text, (steps, other) => {
      const model: string[] = Array(10).fill("");
      const column = columnOf(model);
      for (const [row, text] of steps) column.set(row, model[row] = text);
      const part = [...other].slice(0, 2).join("");
      for (const [row, text] of model.entries()) {
        assertEquals(column.get(row), text);
        for (const guess of [text, other, `${text}a`, [...text].slice(0, -1).join("")]) {
          assertEquals(column.equals(row, guess), guess === text);
        }
        assertEquals(column.includes(row, new TextEncoder().encode(part)), text.includes(part));
      }
    }),
    SEEDED,
  );
});

Deno.test("names are ordered by character, and numbers in them by value", () => {
  const names = "10.0.0.9 10.0.0.10 db web web-1 web-1.a web-1a web-9 web-10 web-19 web-a é".split(
    " ",
  );
  const column = columnOf(names);
  for (const a of names.keys()) {
    for (const b of names.keys()) assertEquals(Math.sign(column.compare(a, b)), Math.sign(a - b));
  }
});

Deno.test("the order of names has no cycle", () => {
  const name = fc.string({ unit: fc.constantFrom(..."019-a"), maxLength: 4 });
  fc.assert(
    fc.property(fc.uniqueArray(name, { minLength: 20, maxLength: 40 }), (names) => {
      const column = columnOf(names);
      const sorted = [...names.keys()].sort((a, b) => column.compare(a, b));
      for (const [place, a] of sorted.entries()) {
        assertEquals(sorted.slice(place + 1).filter((b) => column.compare(a, b) >= 0), []);
      }
    }),
    SEEDED,
  );
});

Deno.test("hosts are found by name after any coming and going, and their rows are used again", () => {
  fc.assert(
    fc.property(fc.array(fc.nat(399), { minLength: 600, maxLength: 900 }), (steps) => {
      const rows = new HostRows();
      const model = new Map<string, number>();
      let most = 0;
      for (const name of steps.map((number) => `host-${number}`)) {
        assertEquals(rows.find(name), model.get(name) ?? NONE);
        if (model.delete(name)) {
          rows.remove(rows.find(name));
        } else {
          const row = rows.add(name);
          assertEquals(rows.stamp[row]++, 0);
          most = Math.max(most, model.set(name, row).size);
        }
      }
      assertEquals([rows.size, rows.count("waiting"), rows.end], [model.size, model.size, most]);
      assertEquals(rows.inState("waiting"), [...model.values()].sort((a, b) => a - b));
    }),
    { ...SEEDED, numRuns: 20 },
  );
});

Deno.test("the first row that is due is found after any moves of the deadlines", () => {
  const step = fc.tuple(
    fc.nat(9).map((n) => n * 130),
    fc.option(fc.nat(50), { nil: Infinity }),
    fc.nat(50),
  );
  fc.assert(
    fc.property(fc.array(step, { size: "medium" }), (steps) => {
      const deadlines = new Deadlines();
      const model: number[] = [];
      for (const [row, deadline, now] of steps) {
        deadlines.set(row, model[row] = deadline);
        assertEquals(deadlines.due(now, 0), model.findIndex((deadline) => deadline <= now));
      }
    }),
    SEEDED,
  );
});

Deno.test("the smallest few are picked from numbers in any order", () => {
  fc.assert(
    fc.property(fc.array(fc.nat(99), { size: "medium" }), fc.nat(20), (numbers, most) => {
      const smallest = new BoundedHeap(most, (a, b) => a - b);
      for (const number of numbers) smallest.offer(number);
      const taken = Array.from({ length: smallest.size }, () => smallest.takeLargest());
      assertEquals(taken.reverse(), numbers.toSorted((a, b) => a - b).slice(0, most));
    }),
    SEEDED,
  );
});
