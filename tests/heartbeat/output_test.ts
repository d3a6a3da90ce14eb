import { assertEquals, assertMatch } from "@std/assert";
import { MAX_WAITING_BYTES, Output } from "../../heartbeat/cli/output.ts";
import { Inbox } from "./harness.ts";
import { fleet } from "./simulation.ts";

/** An output whose every write first goes through `gate`, which says how much of it is taken. */
function outputTo(gate: (bytes: number) => number | Promise<number>) {
  const warnings = new Inbox<string>();
  const taken: string[] = [];
  const output = new Output("the pipe", {
    async write(bytes) {
      const count = Math.min(bytes.length, await gate(bytes.length));
      taken.push(decoder.decode(bytes.subarray(0, count), { stream: true }));
      return count;
    },
  }, (warning) => warnings.push(warning));
  const decoder = new TextDecoder();
  return { output, warnings, lines: () => taken.join("").split("\n").slice(0, -1) };
}

Deno.test("a stalled reader loses nothing up to the bound, and is told what it lost past it", async () => {
  const reader = Promise.withResolvers<number>();
  const { output, warnings, lines } = outputTo(() => reader.promise);
  const printed = fleet(MAX_WAITING_BYTES / 1024 + 7).map((host) => host.padEnd(1023));
  for (const line of printed) output.print(line);
  assertEquals([output.dropped, output.failure], [7, "its reader is too far behind"]);

  reader.resolve(Infinity);
  await warnings.find(() => true, 1);
  assertEquals(lines(), printed.slice(0, -7));
  assertEquals(warnings.items, [
    "Cannot write the log to the pipe: its reader is too far behind",
    "The log is being written to the pipe again. Lines dropped: 7",
  ]);
  assertEquals([output.dropped, output.failure], [7, undefined]);
});

Deno.test("lines wait for a disk that is full, and come whole through partial writes", async () => {
  let isFull = true;
  const { output, warnings, lines } = outputTo(() =>
    isFull ? Promise.reject(new Error("No space left")) : 1001
  );
  const printed = [...fleet(9000), "é𠀀".repeat(50_000), "", "last"];
  for (const line of printed) output.print(line);
  assertMatch(await warnings.find(() => true), /^Cannot write .*: No space left$/);
  isFull = false;
  assertMatch(await warnings.find(() => true, 1), /again. Lines dropped: 0$/);
  assertEquals(lines(), printed);
});

Deno.test("a pipe that refuses writes while it is full is only given what it takes whole", async () => {
  const sizes: number[] = [];
  const { output, warnings, lines } = outputTo((bytes) => {
    if (sizes.push(bytes) > 3) return bytes;
    for (const line of printed.slice(1)) if (sizes.length === 1) output.print(line);
    throw new Deno.errors.WouldBlock();
  });
  const printed = fleet(200_000);
  output.print(printed[0]);
  await output.finish();
  assertEquals([lines(), warnings.items, sizes.filter((size) => size > 4096)], [printed, [], []]);
});
