/** Runs cases, and shrinks one that fails. Each seed stands for one case. */

import fc from "fast-check";
import { fileURLToPath, pathToFileURL } from "node:url";
import { decode, tempFolder } from "../support/basics.ts";
import type { Case } from "./case.ts";
import { cases } from "./cases.ts";
import { judge, PROMISES } from "./promises.ts";

export const DEFAULTS = {
  library: fileURLToPath(new URL("../../mod.ts", import.meta.url)),
  /** The seconds with no event after which something counts as never happening. */
  patience: 30,
};

/** Shrinking runs many cases that hang. Its result is confirmed with the full patience. */
const SHRINKING_PATIENCE = 2;
const SHRINKING_MILLISECONDS = 120_000;
/** More than the cores of a small machine, since a case mostly waits. */
const JOBS = 4;

const parametersOf = (seed: number) => ({ seed, numRuns: 1, unbiased: true });

export const caseOf = (seed: number) => fc.sample(cases, parametersOf(seed))[0];

export async function runCase(c: Case, { library, patience } = DEFAULTS) {
  using folder = tempFolder();
  const program = new URL("program.ts", import.meta.url).href;
  const { code, stdout, stderr } = await new Deno.Command(Deno.execPath(), {
    args: ["run", "-qA", "--no-config", "--unstable-net", program, folder.path],
    env: {
      GENERATED_CASE: JSON.stringify(c),
      GENERATED_LIBRARY: pathToFileURL(library).href,
      GENERATED_PATIENCE: String(patience),
      TMPDIR: folder.path,
      NO_COLOR: "1",
    },
    // The program's own watchdog cannot end a loop that never yields.
    signal: AbortSignal.timeout((60 + 2 * patience) * 1000),
  }).output();
  const trace = decode(stdout).split("\n").filter(Boolean).map((line) => JSON.parse(line));
  const breaches = judge(c, { trace, code, stderr: decode(stderr) });
  return { trace, stderr: decode(stderr), breaches };
}

/** Runs the case of each seed, a few at a time, and gives `onVerdict` its breaches. */
export async function runSeeds(
  seeds: IteratorObject<number>,
  onVerdict: (seed: number, breaches: [number, string][]) => void,
  options = DEFAULTS,
) {
  await Promise.all(Array.from({ length: JOBS }, async () => {
    for (const seed of seeds) onVerdict(seed, (await runCase(caseOf(seed), options)).breaches);
  }));
}

/** A breach without its numbers, which differ from run to run and change as a case shrinks. */
export const kindOf = ([promise, what]: [number, string]) =>
  `promise ${promise}: ${what.replace(/\/\S+|\d+/g, "N")}`;

async function shrink(seed: number, kind: string, options: typeof DEFAULTS) {
  const fails = async (c: Case, patience: number) =>
    (await runCase(c, { ...options, patience })).breaches.map(kindOf).includes(kind);
  const original = caseOf(seed);
  const known = new Map([[JSON.stringify(original), true]]);
  const property = fc.asyncProperty(cases, async (c) => {
    const key = JSON.stringify(c);
    if (!known.has(key)) known.set(key, await fails(c, SHRINKING_PATIENCE));
    return !known.get(key);
  });
  const limit = { skipAllAfterTimeLimit: SHRINKING_MILLISECONDS };
  const { counterexample } = await fc.check(property, { ...parametersOf(seed), ...limit });
  const shrunk = counterexample?.[0] ?? original;
  return await fails(shrunk, options.patience) ? shrunk : original;
}

/** Says which promise the seed's case broke, with a shrunk case and the command to replay it. */
export async function explain(seed: number, breach: [number, string], options = DEFAULTS) {
  const shrunk = await shrink(seed, kindOf(breach), options);
  const library = options.library === DEFAULTS.library ? "" : ` --library='${options.library}'`;
  return [
    `Seed ${seed} breaks promise ${breach[0]}: ${PROMISES[breach[0] - 1]}.`,
    `In its case, ${breach[1]}. This is the smallest case that was found to do the same:`,
    Deno.inspect(shrunk, { depth: 4, breakLength: 100 }),
    `Replay it with: deno task test:generated${library} --case='${JSON.stringify(shrunk)}'`,
  ].join("\n");
}
