import { setTimeout as delay } from "node:timers/promises";

/**
 * How long a loop that uses a `Pacer` runs between pauses. A pause lasts 1 to 2 ms, so the loop
 * uses at most about a fifth of a core. That is roughly what the heartbeat monitor, which runs in
 * the same thread, has to spare while it receives the heartbeats of a million hosts.
 */
const SLICE_MS = 0.25;
/** `step` reads the clock once in this many calls, as a read costs more than a loop iteration. */
const STEPS_PER_CLOCK_READ = 64;

/**
 * The most recently queued pause. Each pause starts when the previous pause ends, so that
 * concurrent loops together use no more CPU time than a single loop.
 */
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
