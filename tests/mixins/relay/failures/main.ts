/**
 * Usage: main.ts SERVER_CLASS SEED LAPS. Plays each failure once in a lap, and checks after each
 * that nothing of it is left. It counts descriptors, so it needs a process of its own.
 */

import { assertEquals } from "@std/assert";
import { until } from "../../../support/basics.ts";
import { FAILURES } from "./failures.ts";
import { playRound } from "./round.ts";

const [name, seed, laps] = [Deno.args[0], Number(Deno.args[1]), Number(Deno.args[2])];

/** Each party draws from a generator of its own, so that timing does not change what it draws. */
function generators(state: number) {
  return () => {
    let own = state = Math.imul(state, 48271) + 1 | 0;
    return (limit: number) => ((own = Math.imul(own, 1664525) + 1013904223 | 0) >>> 16) % limit;
  };
}

const timers = new Set<unknown>();
const { setTimeout, clearTimeout } = globalThis;
Object.assign(globalThis, {
  setTimeout(ring: () => void, delay: number) {
    const timer = setTimeout(() => (timers.delete(timer), ring()), delay);
    return timers.add(timer), timer;
  },
  clearTimeout: (timer: never) => (timers.delete(timer), clearTimeout(timer)),
});

function leftovers() {
  const list = (folder: string) => [...Deno.readDirSync(folder)].map(({ name }) => name);
  return {
    descriptors: list("/proc/self/fd").length,
    timers: timers.size,
    children: Deno.readTextFileSync(`/proc/self/task/${Deno.pid}/children`),
    files: list(Deno.env.get("TMPDIR") ?? "/tmp").length,
  };
}

// Deno opens some descriptors for good with its first Worker or child.
await playRound(name, FAILURES["the handler throws"], generators(0));
let before = leftovers();
await until(async () => {
  const last = before;
  await new Promise((resolve) => setTimeout(resolve, 200));
  return JSON.stringify(last) === JSON.stringify(before = leftovers());
});
assertEquals([before.timers, before.children], [0, ""]);

const failures = Object.entries(FAILURES)
  .filter(([, { onlyForking }]) => !onlyForking || name.startsWith("Forking"));
for (let lap = 0; lap < laps; lap++) {
  for (const [index, [title, failure]] of failures.entries()) {
    console.log(`seed ${seed + lap}: ${title}`);
    const check = await playRound(name, failure, generators(1000 * (seed + lap) + index));
    const isClean = ({ descriptors, ...rest }: typeof before) =>
      descriptors <= before.descriptors &&
      JSON.stringify({ ...before, ...rest }) === JSON.stringify(before);
    await until(() => isClean(leftovers())).catch(() => assertEquals(leftovers(), before));
    check();
  }
}
console.log(`${laps * failures.length} rounds passed`);
