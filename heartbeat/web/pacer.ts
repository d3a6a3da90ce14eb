import { setTimeout as delay } from "node:timers/promises";

/** At a million hosts, a hundred beats arrive in this time. */
const SLICE_MS = 0.5;
/** Looking at the clock costs more than a step does. */
const STEPS_PER_LOOK = 64;

/** Cuts a long loop into slices, between which the beats get their turn. */
export class Pacer {
  #steps = 0;
  #until = performance.now() + SLICE_MS;

  /** Counts a step, and tells whether it is time to `rest`. */
  step(): boolean {
    return ++this.#steps % STEPS_PER_LOOK === 0 && performance.now() > this.#until;
  }

  async rest(): Promise<void> {
    await delay(0);
    this.#until = performance.now() + SLICE_MS;
  }
}
