import { assert, assertEquals, assertThrows } from "@std/assert";
import fc from "fast-check";
import { createSecretKey } from "node:crypto";
import { decodeValue, encodeValue } from "../../../mixins/relay/clone.ts";

const clone = (value: unknown) => decodeValue(encodeValue(value));

class Money {
  #cents = 5;
  get cents() {
    return this.#cents;
  }
}

class Upload extends File {
  id = 1;
}

Deno.test("a value that would arrive empty is refused, wherever it lies", async () => {
  const opaque = [
    new Blob(["text"]),
    new Upload(["text"], "name"),
    new URL("http://localhost/"),
    new URLSearchParams("a=1"),
    new Headers({ a: "1" }),
    new Response(),
    new ReadableStream(),
    new Event("tick"),
    AbortSignal.abort(),
    await crypto.subtle.generateKey({ name: "HMAC", hash: "SHA-256" }, true, ["sign"]),
    createSecretKey(Uint8Array.of(1)),
    Deno.stdout,
    new Money(),
  ];
  for (const value of opaque) {
    const places = [
      value,
      { a: [{ b: [{ c: [value] }] }] },
      new Map([[value, 1]]),
      new Map([[1, value]]),
      new Set([value]),
      new Error("failed", { cause: value }),
    ];
    for (const place of places) {
      const error = assertThrows(() => clone(place), DOMException, value.constructor.name);
      assertEquals(error.name, "DataCloneError");
    }
  }
});

Deno.test("an instance of the program's own class arrives as its fields", () => {
  class Point {
    x = 1;
    get double() {
      return 2 * this.x;
    }
  }
  class Room extends EventTarget {
    name = "hall";
  }
  class Ping {}
  assertEquals(clone([new Point(), new Room(), new Ping()]), [{ x: 1 }, { name: "hall" }, {}]);
});

Deno.test("JavaScript's own kinds arrive as structuredClone gives them", () => {
  const values = [
    new DOMException("stopped", "AbortError"),
    new RangeError("far", { cause: new Date(0) }),
    new DataView(Uint8Array.of(1, 2).buffer),
    Uint8Array.of(1, 2).buffer,
    Float16Array.of(0.5),
    ...[1n, 1, "a", true].map(Object),
    Object.assign(Object.create(null), { a: 1n }),
    new Map(),
  ];
  for (const value of values) {
    const [ours, denos] = [clone(value), structuredClone(value)].map((v) => Deno.inspect(v));
    assertEquals(ours.split("\n    at")[0], denos.split("\n    at")[0]);
  }
});

const inFull = (value: unknown) =>
  Deno.inspect(value, { depth: Infinity, iterableLimit: Infinity, strAbbreviateSize: Infinity });
const needsV8 = (value: unknown) => encodeValue(value)[0] === 0xff;

const COMMON = {
  key: fc.oneof(fc.string({ unit: "binary" }), fc.constantFrom("__proto__", "toJSON", "0", "7")),
  withBigInt: true,
  withDate: true,
  withMap: true,
  withSet: true,
  withTypedArray: true,
  stringUnit: "binary",
} as const;

Deno.test("any mix of the common kinds arrives as structuredClone gives it, without V8", () => {
  fc.assert(
    fc.property(fc.anything(COMMON), (value) => {
      assertEquals(inFull(clone(value)), inFull(structuredClone(value)));
      assertEquals(needsV8(value), false);
    }),
    { seed: 7141, numRuns: 1000 },
  );
});

Deno.test("so does a mix with the rare kinds", () => {
  const all = { ...COMMON, withBoxedValues: true, withSparseArray: true, withNullPrototype: true };
  fc.assert(
    fc.property(fc.anything(all), (value) => {
      assertEquals(inFull(clone(value)), inFull(structuredClone(value)));
    }),
    { seed: 7142, numRuns: 1000 },
  );
});

Deno.test("what JSON would change arrives unchanged", () => {
  const values = [
    "\0\ud800\ufeff",
    [-0, NaN, -Infinity, undefined, new Date(NaN)],
    [1, 2],
    new Map([[[1], [2, [3]]]]),
    JSON.parse('{ "__proto__": [1] }'),
    Object.assign([], { 1: "after a hole", named: true }),
    { 2: Uint8Array.of(2), b: Uint8Array.of(0, 3), 1: Uint8Array.of(1) },
  ];
  for (const value of values) assertEquals(inFull(clone(value)), inFull(value));
});

Deno.test("a typed array arrives with a buffer of its own, and a detached one is refused", () => {
  const whole = Uint16Array.of(1, 2, 3, 4);
  const [part, rest] = clone([whole.subarray(1, 3), whole.subarray(3)]) as Uint16Array[];
  assertEquals([part, part.buffer.byteLength, rest], [Uint16Array.of(2, 3), 4, Uint16Array.of(4)]);
  whole.buffer.transfer();
  assertEquals(assertThrows(() => clone(whole), DOMException).name, "DataCloneError");
});

Deno.test("an object that occurs twice, or within itself, or very deep, keeps its place", () => {
  const shared: unknown[] = [];
  shared.push(shared);
  const [first, second] = clone([shared, shared]) as unknown[][];
  assert(first === second && first[0] === first);
  const deep = Array.from({ length: 300 }).reduce((inner) => [inner], "core");
  assertEquals(clone(deep), deep);
});

Deno.test("a function or a symbol is refused, wherever it lies", () => {
  for (const value of [() => {}, Symbol("s"), new WeakMap(), Promise.resolve()]) {
    for (const place of [value, [value], { toJSON: value }, new Map([[1, value]])]) {
      assertEquals(assertThrows(() => clone(place), DOMException).name, "DataCloneError");
    }
  }
});

Deno.test("a value that is cut short is an error", () => {
  const cut = encodeValue([new Uint8Array(9)]).slice(0, -1);
  assertThrows(() => decodeValue(cut), RangeError, "lacks the 9 bytes");
});

Deno.test("a huge text takes no more room than it has, whatever its characters", () => {
  const text = "\0".repeat(5_000_000);
  for (const value of [text, [new Date(0), text], { [text]: 1 }]) {
    assert(encodeValue(value).length < text.length + 100);
    assertEquals(clone(value), value);
  }
});

Deno.test("a DOMException arrives as one, wherever it lies", () => {
  const sent = new DOMException("too slow", "TimeoutError");
  const [first, { field }, map, set, { cause }] = clone(
    [
      sent,
      { field: sent },
      new Map([[sent, sent]]),
      new Set([sent]),
      new Error("", { cause: sent }),
    ],
  ) as [DOMException, { field: unknown }, Map<unknown, unknown>, Set<unknown>, Error];
  for (const error of [first, clone(sent) as DOMException]) {
    assert(error instanceof DOMException);
    assertEquals([error.name, error.message, error.stack], [sent.name, sent.message, sent.stack]);
  }
  assert([field, map.get(first), ...set, cause].every((member) => member === first));
});
