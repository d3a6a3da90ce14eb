/** Keeps the monitor from blaming hosts for the beats that it has lost itself. */
import type { Clock } from "./clock.ts";

/** How many packets came, and how many of those were lost. Both can be estimates. */
export interface Sample {
  lost: number;
  total: number;
}

export interface LossAwareClockOptions {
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
const MIN_TIMEOUT_FACTOR = 2;
/** With everything lost, the right patience would be endless. */
const MAX_LOSS = 0.999;
/** A smaller loss is told only if it lasts for a time-out. */
const NOTABLE_LOSS = 0.01;
/** The time-outs with no loss after which it is over, so that fits and starts are one notice. */
const RECOVERY_TIMEOUTS = 4;

/** A clock for silences, which runs slow while beats are being lost. */
export class LossAwareClock implements Clock {
  readonly #options: LossAwareClockOptions;
  readonly #recent: Sample = { lost: 0, total: 0 };
  #timeoutFactor = 1;
  #lost = 0;
  #elapsed: number;
  #updatedAt: number;
  #firstLossAt = -Infinity;
  #lastLossAt = -Infinity;
  #notified = false;

  constructor(options: LossAwareClockOptions) {
    this.#options = options;
    this.#elapsed = this.#updatedAt = options.clock.now();
  }

  /** How many times as long as usual a host may be silent: 1 unless beats are being lost. */
  get timeoutFactor(): number {
    return this.#timeoutFactor;
  }

  /** The share of packets that were lost lately. */
  get loss(): number {
    return this.#timeoutFactor > 1 ? this.#recent.lost / this.#recent.total : 0;
  }

  /** How many packets were lost in this run. */
  get lost(): number {
    return Math.round(this.#lost);
  }

  now(): number {
    return this.#elapsedAt(this.#options.clock.now());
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
    this.#elapsed = this.#elapsedAt(now);
    this.#updatedAt = now;
    this.#lost += lost;
    if (lost > 0 && this.#timeoutFactor === 1) this.#firstLossAt = now;
    if (lost > 0) this.#lastLossAt = now;

    // A host whose beat was lost sends the next within half a time-out.
    const losing = now - this.#lastLossAt < timeoutMs / 2;
    this.#timeoutFactor = losing ? timeoutFactorFor(recent.lost / recent.total, hosts) : 1;
    this.#notify(now);
  }

  #elapsedAt(now: number): number {
    return this.#elapsed + (now - this.#updatedAt) / this.#timeoutFactor;
  }

  #notify(now: number): void {
    const { timeoutMs, onNotice } = this.#options;
    const lasts = this.#timeoutFactor > 1 && this.#lastLossAt - this.#firstLossAt >= timeoutMs;
    if (!this.#notified && (lasts || this.loss >= NOTABLE_LOSS)) {
      this.#notified = true;
      onNotice(
        "The monitor is losing beats: packets come faster than it can read them. " +
          "It will wait longer before it calls a host down",
        true,
      );
    } else if (this.#notified && now - this.#lastLossAt >= RECOVERY_TIMEOUTS * timeoutMs) {
      this.#notified = false;
      onNotice("The monitor hears every beat again", false);
    }
  }
}

/** The time-outs in which so many beats are sent that `loss` will not take all of any host's. */
function timeoutFactorFor(loss: number, hosts: number): number {
  const beats = Math.log(RISK / Math.max(1, hosts)) / Math.log(Math.min(loss, MAX_LOSS));
  return Math.max(MIN_TIMEOUT_FACTOR, beats / BEATS_PER_TIMEOUT);
}
