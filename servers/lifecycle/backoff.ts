import { now } from "../runtime/timing.ts";

/** Short enough to go unnoticed after a single failure. */
const FIRST_SECONDS = 0.005;
/** Long enough not to spin, and short enough to recover promptly. */
const LONGEST_SECONDS = 1;
/** Failures closer together than this are one spell of trouble, which gets one warning. */
const REPEAT_MILLISECONDS = 10_000;

/** Paces a server that cannot take requests, as when the process is out of descriptors. */
export class Backoff {
  #seconds = 0;
  #lastMessage = "";
  #lastTime = -Infinity;

  /** Notes a failure. Gives the seconds to pause, and whether this is news. */
  fail(message: string): { seconds: number; isNew: boolean } {
    const isNew = message !== this.#lastMessage || now() - this.#lastTime > REPEAT_MILLISECONDS;
    this.#lastMessage = message;
    this.#lastTime = now();
    this.#seconds = Math.min(2 * this.#seconds || FIRST_SECONDS, LONGEST_SECONDS);
    return { seconds: this.#seconds, isNew };
  }

  succeed(): void {
    this.#seconds = 0;
  }
}
