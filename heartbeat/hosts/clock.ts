/** The two kinds of time that the monitor needs, in milliseconds. */
export interface Clock {
  /** How long this run has listened. Every verdict rests on this alone. */
  now(): number;
  /** Unix time, for people to read. */
  wall(): number;
}

/** How often the monitor checks its deadlines. */
export const TICK_MS = 100;
/** A longer wait between ticks means that the process was not running, and heard nothing. */
const LONGEST_TICK_MS = 2 * TICK_MS;

/** A monotonic clock that stands still while the process is frozen, suspended or blocked. */
export class ListeningClock implements Clock {
  readonly #monotonic: () => number;
  #lastTick?: number;
  #listened = 0;

  constructor(monotonic: () => number = () => performance.now()) {
    this.#monotonic = monotonic;
  }

  now(): number {
    return this.#listened + Math.min(this.sinceTick(), LONGEST_TICK_MS);
  }

  wall(): number {
    return Date.now();
  }

  /** Shows that the monitor is listening: the first call starts the clock. Due every `TICK_MS`. */
  tick(): void {
    this.#listened = this.now();
    this.#lastTick = this.#monotonic();
  }

  sinceTick(): number {
    return this.#lastTick === undefined ? 0 : this.#monotonic() - this.#lastTick;
  }
}
