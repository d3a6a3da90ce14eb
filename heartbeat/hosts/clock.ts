/** The two kinds of time that the monitor needs, in milliseconds. */
export interface Clock {
  /**
   * How long this run of the monitor has been listening. Timeouts are measured with this time,
   * because `wall` can jump, and keeps running while the monitor cannot receive beats.
   */
  now(): number;
  /** Unix time, for display and for checking the timestamps of signed beats. */
  wall(): number;
}

/** How often the monitor checks its deadlines. */
export const TICK_MS = 100;
/**
 * The most time that is counted between two ticks. A longer gap means that the process was not
 * running and could not receive beats, so the excess must not count as a host's silence.
 */
const LONGEST_TICK_MS = 2 * TICK_MS;

/**
 * A monotonic clock that stops `LONGEST_TICK_MS` after the last call of `tick`, until the next
 * call. So it stands still while the process is frozen, suspended or blocked.
 */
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

  /**
   * Records that the monitor is running. The first call starts the clock. Call this method every
   * `TICK_MS`, because the clock stops when `LONGEST_TICK_MS` passes without a call.
   */
  tick(): void {
    this.#listened = this.now();
    this.#lastTick = this.#monotonic();
  }

  sinceTick(): number {
    return this.#lastTick === undefined ? 0 : this.#monotonic() - this.#lastTick;
  }
}
