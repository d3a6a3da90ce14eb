import { explain, runSeeds } from "./search.ts";

/** The last four reach faults that the others miss. A change to `cases.ts` changes every case. */
const SEEDS = [...Array.from({ length: 120 }, (_, i) => i + 1), 124, 167, 266, 720];

Deno.test("generated programs keep the five promises", async () => {
  const failures: [seed: number, breach: [number, string]][] = [];
  // A failure may cost the whole patience, so no new case starts after the first.
  const seeds = SEEDS.values().filter(() => failures.length === 0);
  await runSeeds(seeds, (seed, [breach]) => breach && failures.push([seed, breach]));
  if (failures.length > 0) throw new Error(await explain(...failures[0]));
});
