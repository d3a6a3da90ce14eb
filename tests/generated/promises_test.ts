import { explain, runSeeds } from "./search.ts";

const SEEDS = Array.from({ length: 120 }, (_, i) => i + 1);

Deno.test("generated programs keep the five promises", async () => {
  const failures: [seed: number, breach: [number, string]][] = [];
  // A failure may cost the whole patience, so no new case starts after the first.
  const seeds = SEEDS.values().filter(() => failures.length === 0);
  await runSeeds(seeds, (seed, [breach]) => breach && failures.push([seed, breach]));
  if (failures.length > 0) throw new Error(await explain(...failures[0]));
});
