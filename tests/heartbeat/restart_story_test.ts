/** Generated stories, each played with its clean restarts and without them. */
import { assertEquals } from "@std/assert";
import fc from "fast-check";
import { scratch } from "./harness.ts";
import { Simulation } from "./simulation.ts";

const NAMES = ["a", "b", "c"];
const name = fc.constantFrom(...NAMES);
const address = fc.constantFrom("192.0.2.1", "192.0.2.1", "198.51.100.9");
const list = fc.subarray(NAMES);
const timeout = fc.constantFrom(undefined, undefined, 2, 20);
const weighted = <T>(weight: number, arbitrary: fc.Arbitrary<T>) => ({ weight, arbitrary });

const steps = fc.array(
  fc.oneof(
    weighted(8, fc.record({ beat: fc.record({ name, timeout }), address })),
    weighted(
      2,
      fc.record({ beat: fc.record({ name, away: fc.integer({ min: 0, max: 9 }) }), address }),
    ),
    weighted(1, fc.record({ beat: fc.record({ name, leave: fc.constant(true) }), address })),
    weighted(8, fc.record({ ticks: fc.integer({ min: 1, max: 70 }) })),
    weighted(1, fc.record({ reload: list })),
    weighted(3, fc.constant({ restart: true })),
  ),
  { minLength: 20, maxLength: 50 },
);
const stories = fc.record({
  steps,
  expected: fc.option(list, { nil: undefined }),
  recover: fc.integer({ min: 1, max: 3 }),
  forgetAfterMs: fc.constantFrom(Infinity, 8000),
});
type Story = typeof stories extends fc.Arbitrary<infer T> ? T : never;

/** Plays a story, and restarts only if there is a `state` file. */
async function play({ steps, expected, ...settings }: Story, state?: string) {
  const runs: Simulation[] = [];
  const start = (wallStep: number) => {
    const options = { ...settings, state, expected, wallStep, timeoutMs: 6000 };
    runs.push(new Simulation({ ...options, hook: () => undefined }));
    return runs.at(-1)!;
  };
  let monitor = start(0), elapsedMs = 0;
  for (const step of steps) {
    if ("beat" in step) {
      monitor.beat(step.beat, step.address);
    } else if ("reload" in step) {
      monitor.checker.expect(expected = step.reload);
    } else if ("ticks" in step) {
      await monitor.run(step.ticks / 10);
      elapsedMs += step.ticks * 100;
    } else if (state) {
      await monitor.stop();
      monitor = start(elapsedMs);
    }
  }
  await monitor.run(30);
  await monitor.stop();
  const alerts = runs.flatMap(({ messages }) => messages.flatMap(({ events }) => events));
  const logged = runs.flatMap(({ events }) => events.filter((event) => "host" in event));
  // Hosts that time out in the same tick do so in no set order.
  return NAMES.map((name) => ({
    alerts: alerts.filter(({ host }) => host === name),
    logged: logged.filter(({ host }) => host === name),
  }));
}

Deno.test("clean restarts change no alert or event, in any of its fields", async () => {
  const kinds = new Set<string>();
  const property = fc.asyncProperty(stories, async (story) => {
    using folder = scratch();
    const unbroken = await play(story);
    assertEquals(await play(story, folder.path("state")), unbroken);
    for (const { event } of unbroken.flatMap(({ alerts }) => alerts)) kinds.add(event);
  });
  await fc.assert(property, { seed: 43278, numRuns: 60 });
  assertEquals(kinds, new Set(["down", "up", "away", "left"]));
});
