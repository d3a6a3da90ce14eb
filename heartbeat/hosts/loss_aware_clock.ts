/** Makes false alarms unlikely while the monitor itself is losing heartbeat packets (beats). */
import type { Clock } from "./clock.ts";

/**
 * How many packets reached the socket, and how many of those were dropped. Both may be estimates.
 */
export interface Sample {
  lost: number;
  total: number;
}

export interface LossAwareClockOptions {
  clock: Clock;
  timeoutMs: number;
  /**
   * Receives a message for the operator when packet loss is high or lasts (see `NOTABLE_LOSS`),
   * with `losing` true. Once that loss has ended, it receives another with `losing` false.
   */
  onNotice(text: string, losing: boolean): void;
}

/**
 * How many beats a host is assumed to send in one timeout. The recommended timeout is three beat
 * periods.
 */
const BEATS_PER_TIMEOUT = 3;
/**
 * The accepted probability that some live host is wrongly marked down, because packet loss drops
 * every beat that the host sends during one extended timeout.
 */
const RISK = 1e-4;
/**
 * While packets are being lost, the timeout is at least doubled, even if the formula in
 * `timeoutFactorFor` asks for less. That formula assumes that packets are lost at random, but if
 * the monitor stalls at regular intervals, the same hosts' beats can be dropped each time.
 */
const MIN_TIMEOUT_FACTOR = 2;
/**
 * The highest loss rate that `timeoutFactorFor` uses, since 100% would need an infinite timeout.
 */
const MAX_LOSS = 0.999;
/**
 * A loss rate of at least this is reported at once. A lower rate is reported only if it lasts for a
 * whole timeout.
 */
const NOTABLE_LOSS = 0.01;
/**
 * Recovery is reported only after this many timeouts without loss, so that repeated bursts of loss
 * do not each cause a notice.
 */
const RECOVERY_TIMEOUTS = 4;

/**
 * The clock that measures how long each host has gone without a beat. The clock runs slowly during
 * packet loss, which extends every timeout.
 */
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

  /**
   * The factor by which timeouts are extended. It is 1 unless a packet was lost within the last
   * half of a timeout.
   */
  get timeoutFactor(): number {
    return this.#timeoutFactor;
  }

  /** The fraction of recent packets that were lost, or 0 while `timeoutFactor` is 1. */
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

  /**
   * Adds the packet counts since the last call, and recomputes `timeoutFactor`. `hosts` is the
   * number of hosts that are being monitored.
   */
  update({ lost, total }: Sample, hosts: number): void {
    const { clock, timeoutMs } = this.#options;
    const now = clock.now();
    const recent = this.#recent;
    if (total > 0) {
      // Older samples decay exponentially, with a time constant of half a beat period. Time in
      // which no packets were counted does not age them.
      const kept = Math.exp((this.#updatedAt - now) / (timeoutMs / BEATS_PER_TIMEOUT / 2));
      recent.lost = recent.lost * kept + lost;
      recent.total = recent.total * kept + total;
    }
    this.#elapsed = this.#elapsedAt(now);
    this.#updatedAt = now;
    this.#lost += lost;
    if (lost > 0 && this.#timeoutFactor === 1) this.#firstLossAt = now;
    if (lost > 0) this.#lastLossAt = now;

    // Keep the timeouts extended for half a timeout after the last loss, so that the hosts whose
    // beats were dropped have time to beat again.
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

/**
 * Returns the factor by which to extend timeouts at the loss rate `loss`, so that the chance that
 * any of the `hosts` has all its beats dropped for a whole extended timeout is at most `RISK`. If
 * `loss` is above `MAX_LOSS`, the chance can be higher.
 */
function timeoutFactorFor(loss: number, hosts: number): number {
  const beats = Math.log(RISK / Math.max(1, hosts)) / Math.log(Math.min(loss, MAX_LOSS));
  return Math.max(MIN_TIMEOUT_FACTOR, beats / BEATS_PER_TIMEOUT);
}
