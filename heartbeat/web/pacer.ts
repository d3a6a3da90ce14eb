import { setTimeout as delay } from "node:timers/promises";

/**
 * How long a loop runs between pauses of 1 to 2 ms. That is about the share of a core which the
 * beats of a million hosts leave free.
 */
const SLICE_MS = 0.25;
/** The clock is read only this often, because reading it costs more than a step. */
const STEPS_PER_CLOCK_READ = 64;

/** Concurrent loops pause in a queue, so that together they use no more CPU time than one. */
let lastPause = Promise.resolve();

/** Splits a long loop into time slices, so that the monitor can read packets between them. */
export class Pacer {
  #steps = 0;
  #until = performance.now() + SLICE_MS;

  /** Counts one iteration, and returns whether the caller should now await `pause`. */
  step(): boolean {
    return ++this.#steps % STEPS_PER_CLOCK_READ === 0 && performance.now() > this.#until;
  }

  async pause(): Promise<void> {
    await (lastPause = lastPause.then(() => delay(1)));
    this.#until = performance.now() + SLICE_MS;
  }
}
