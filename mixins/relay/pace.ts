/**
 * Waking a thread costs as much as several quick handlers do, so a flood of those is served faster
 * by one Worker than by many. Only the runner can tell that its handlers are quick.
 */

import { atEndOfTurn } from "../../servers/runtime/timing.ts";
import { FrameType } from "./frames.ts";
import type { Link } from "./link.ts";

/** Datagrams are judged this many at a time, so that one pause of the thread does not decide. */
const SAMPLE = 256;
/** The most that each may take on average. Past it, a second core is worth its waking. */
const QUICK_MILLISECONDS = 0.04;
/** A sample that takes longer to come is no flood. */
const FLOOD_MILLISECONDS = 250;

/** Sends a `brisk` frame with each batch of answers, for as long as a flood is quickly served. */
export class Pace {
  readonly #link: Link;
  readonly #isIdle: () => boolean;
  #brisk = false;
  #turnStart: number | undefined;
  #sampleStart = 0;
  #count = 0;
  #spent = 0;

  /** `isIdle` tells whether every handler has ended. */
  constructor(link: Link, isIdle: () => boolean) {
    this.#link = link;
    this.#isIdle = isIdle;
  }

  /** Call before a datagram's handler starts. */
  count(): void {
    this.#count++;
    if (this.#turnStart !== undefined) return;
    this.#turnStart = performance.now();
    atEndOfTurn(this.#judge);
  }

  readonly #judge = (): void => {
    const now = performance.now();
    this.#spent += now - this.#turnStart!;
    this.#turnStart = undefined;
    // A handler that is waiting for something may have any amount of work still to do.
    const steady = this.#isIdle() && now - this.#sampleStart < FLOOD_MILLISECONDS;
    if (!steady || this.#count >= SAMPLE) {
      this.#brisk = steady && this.#spent < this.#count * QUICK_MILLISECONDS;
      this.#sampleStart = now;
      this.#count = this.#spent = 0;
    }
    if (this.#brisk) this.#link.send(FrameType.brisk, 0);
  };
}
