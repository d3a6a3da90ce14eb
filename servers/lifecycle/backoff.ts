import { now } from "../runtime/timing.ts";

/** The pause after a first failure, short enough that clients do not notice a single failure. */
const FIRST_SECONDS = 0.005;
/** The longest pause: long enough to avoid a busy loop, and short enough to recover promptly. */
const LONGEST_SECONDS = 1;
/**
 * A failure with the same message within this time of the previous failure is a repeat, so that a
 * continuing problem is logged only once.
 */
const REPEAT_MILLISECONDS = 10_000;

/**
 * Exponential backoff for a server that cannot take requests, for example because the process has
 * run out of file descriptors.
 */
export class Backoff {
  #seconds = 0;
  #lastMessage = "";
  #lastTime = -Infinity;

  /** Records a failure. Returns the seconds to pause, and `isNew`, which is false for a repeat. */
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
