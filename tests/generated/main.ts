/**
 * Looks for a program that breaks one of the five promises.
 *
 *     deno task test:generated --minutes=30    runs new seeds, and shrinks the first failure
 *     deno task test:generated --seed=7        runs one seed, and shrinks it if it fails
 *     deno task test:generated --seeds=1-300   prints a verdict for each seed, to compare with diff
 *     deno task test:generated --case='{…}'    replays a case, and prints its events
 *
 * `--library=PATH` takes the `mod.ts` of another checkout. `--patience=SECONDS` shortens the wait
 * for what never happens, at the risk of a false failure under load.
 *
 * @module
 */

import { parseArgs } from "node:util";
import { DEFAULTS, explain, kindOf, runCase, runSeeds } from "./search.ts";

const text = { type: "string" } as const;
const { values: flags } = parseArgs({
  args: Deno.args,
  options: { minutes: text, seed: text, seeds: text, case: text, library: text, patience: text },
});

function numberOf(text: string) {
  if (/^\d+(\.\d+)?$/.test(text)) return Number(text);
  throw new TypeError(`Cannot use "${text}": it must be a number`);
}

const options = {
  library: Deno.realPathSync(flags.library ?? DEFAULTS.library),
  patience: flags.patience ? numberOf(flags.patience) : DEFAULTS.patience,
};

async function replay(json: string) {
  const { trace, stderr, breaches } = await runCase(JSON.parse(json), options);
  for (const { seconds, what, id, detail } of trace) {
    console.log(seconds.toFixed(3), what, id < 0 ? "" : id, detail.split("\n", 2).join(""));
  }
  if (stderr) console.log(stderr);
  for (const [promise, what] of breaches) console.log(`It breaks promise ${promise}: ${what}`);
  return breaches.length === 0;
}

async function compare(range: string) {
  const [first, last = first] = range.split("-").map(numberOf);
  const seeds = Array.from({ length: last - first + 1 }, (_, i) => first + i);
  const verdicts = new Map<number, string>();
  let next = first;
  await runSeeds(seeds.values(), (seed, breaches) => {
    verdicts.set(seed, [...new Set(breaches.map(kindOf))].sort().join(" | ") || "ok");
    for (; verdicts.has(next); next++) console.log(`${next} ${verdicts.get(next)}`);
  }, options);
  return verdicts.values().every((verdict) => verdict === "ok");
}

async function search(first: number, minutes: number) {
  const end = Date.now() + minutes * 60_000;
  let failure: [seed: number, breach: [number, string]] | undefined;
  let seed = first;
  function* seeds() {
    do yield seed++; while (!failure && Date.now() < end);
  }
  await runSeeds(seeds(), (seed, [breach]) => failure ??= breach && [seed, breach], options);
  console.log(`Ran seeds ${first} to ${seed - 1}, and ${failure ? "one" : "none"} failed.`);
  if (failure) console.log(await explain(...failure, options));
  return !failure;
}

let passed;
if (flags.case) passed = await replay(flags.case);
else if (flags.seeds) passed = await compare(flags.seeds);
else if (flags.seed) passed = await search(numberOf(flags.seed), 0);
else passed = await search(Math.floor(Math.random() * 2e9), numberOf(flags.minutes ?? "1"));
Deno.exit(passed ? 0 : 1);
