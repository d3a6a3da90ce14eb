/** Keeps the monitor from blaming hosts for the beats that it has lost itself. */
import type { Clock } from "./clock.ts";

/** How many packets came, and how many of those were lost. Both can be estimates. */
export interface Sample {
  lost: number;
  total: number;
}

export interface HearingOptions {
  clock: Clock;
  timeoutMs: number;
  /** Takes a sentence for the operator when the losing starts, and another when it is over. */
  onNotice(text: string, losing: boolean): void;
}

/** The periods in a time-out, as the manual advises. */
const BEATS_PER_TIMEOUT = 3;
/** The accepted chance that some live host of the fleet has all of its beats lost. */
const RISK = 1e-4;
/** A small loss is not spread evenly: a pause that recurs can hit the same hosts each time. */
const LEAST_PATIENCE = 2;
/** With everything lost, the right patience would be endless. */
const MOST_LOSS = 0.999;
/** A smaller loss is told only if it lasts for a time-out. */
const NOTABLE_LOSS = 0.01;
/** The time-outs with no loss after which it is over, so that fits and starts are one notice. */
const CALM_TIMEOUTS = 4;

/** A clock for silences, which runs slow while beats are being lost. */
export class Hearing implements Clock {
  readonly #options: HearingOptions;
  readonly #recent: Sample = { lost: 0, total: 0 };
  #patience = 1;
  #lost = 0;
  #counted: number;
  #updatedAt: number;
  #firstLossAt = -Infinity;
  #lastLossAt = -Infinity;
  #told = false;

  constructor(options: HearingOptions) {
    this.#options = options;
    this.#counted = this.#updatedAt = options.clock.now();
  }

  /** How many times as long as usual a host may be silent: 1 unless beats are being lost. */
  get patience(): number {
    return this.#patience;
  }

  /** The share of packets that were lost lately. */
  get loss(): number {
    return this.#patience > 1 ? this.#recent.lost / this.#recent.total : 0;
  }

  /** How many packets were lost in this run. */
  get lost(): number {
    return Math.round(this.#lost);
  }

  now(): number {
    return this.#countedAt(this.#options.clock.now());
  }

  wall(): number {
    return this.#options.clock.wall();
  }

  /** Takes what happened since the last call to the beats of so many `hosts`. */
  update({ lost, total }: Sample, hosts: number): void {
    const { clock, timeoutMs } = this.#options;
    const now = clock.now();
    const recent = this.#recent;
    if (total > 0) {
      // What is older than about half a period fades.
      const kept = Math.exp((this.#updatedAt - now) / (timeoutMs / BEATS_PER_TIMEOUT / 2));
      recent.lost = recent.lost * kept + lost;
      recent.total = recent.total * kept + total;
    }
    this.#counted = this.#countedAt(now);
    this.#updatedAt = now;
    this.#lost += lost;
    if (lost > 0 && this.#patience === 1) this.#firstLossAt = now;
    if (lost > 0) this.#lastLossAt = now;

    // A host whose beat was lost sends the next within half a time-out.
    const losing = now - this.#lastLossAt < timeoutMs / 2;
    this.#patience = losing ? patienceFor(recent.lost / recent.total, hosts) : 1;
    this.#tell(now);
  }

  #countedAt(now: number): number {
    return this.#counted + (now - this.#updatedAt) / this.#patience;
  }

  #tell(now: number): void {
    const { timeoutMs, onNotice } = this.#options;
    const lasts = this.#patience > 1 && this.#lastLossAt - this.#firstLossAt >= timeoutMs;
    if (!this.#told && (lasts || this.loss >= NOTABLE_LOSS)) {
      this.#told = true;
      onNotice(
        "The monitor is losing beats: packets come faster than it can read them. " +
          "It will wait longer before it calls a host down",
        true,
      );
    } else if (this.#told && now - this.#lastLossAt >= CALM_TIMEOUTS * timeoutMs) {
      this.#told = false;
      onNotice("The monitor hears every beat again", false);
    }
  }
}

/** The time-outs in which so many beats are sent that `loss` will not take all of any host's. */
function patienceFor(loss: number, hosts: number): number {
  const beats = Math.log(RISK / Math.max(1, hosts)) / Math.log(Math.min(loss, MOST_LOSS));
  return Math.max(LEAST_PATIENCE, beats / BEATS_PER_TIMEOUT);
}
