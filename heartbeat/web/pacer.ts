import { setTimeout as delay } from "node:timers/promises";

/** With a millisecond or two of rest, about the share of a core that a million hosts leave over. */
const SLICE_MS = 0.25;
/** Looking at the clock costs more than a step does. */
const STEPS_PER_CLOCK_READ = 64;

/** Loops rest one after another, so that several take no greater share than one. */
let lastPause = Promise.resolve();

/** Cuts a long loop into slices, between which the beats get their turn. */
export class Pacer {
  #steps = 0;
  #until = performance.now() + SLICE_MS;

  /** Counts a step, and tells whether it is time to `pause`. */
  step(): boolean {
    return ++this.#steps % STEPS_PER_CLOCK_READ === 0 && performance.now() > this.#until;
  }

  async pause(): Promise<void> {
    await (lastPause = lastPause.then(() => delay(1)));
    this.#until = performance.now() + SLICE_MS;
  }
}
