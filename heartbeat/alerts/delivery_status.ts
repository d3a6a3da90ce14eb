import type { Failure } from "./webhook.ts";

/** How the delivery of alerts stands, for the page and the metrics. Times are Unix milliseconds. */
export interface DeliveryStatus {
  /** The scheme, host and port of the webhook. The rest of its URL is a secret. */
  readonly origin: string;
  readonly format: string;
  /** Alerts that await delivery. */
  readonly queued: number;
  /** Alerts that the webhook took in this run. */
  readonly delivered: number;
  /** Requests that failed in this run. */
  readonly failures: number;
  /** Alerts given up in this run: refused by the receiver, or dropped from a full queue. */
  readonly dropped: number;
  readonly lastDelivered: number | null;
  /** Set while the webhook takes nothing. `reason` holds the receiver's own words. */
  readonly failing: { readonly since: number; readonly reason: string } | null;
}

/** Request ids and times, which differ in each answer without the reason being new. */
const VARYING_PARTS = /(?=[\w:.-]*\d)[\w:.-]{8,}/g;

/** Keeps the state of delivery, and tells the log when it changes. */
export class DeliveryRecord {
  readonly #wall: () => number;
  readonly #onWarning: (message: string) => void;
  #failures = 0;
  #lastDelivered: number | null = null;
  #failing: DeliveryStatus["failing"] = null;

  constructor(wall: () => number, onWarning: (message: string) => void) {
    this.#wall = wall;
    this.#onWarning = onWarning;
  }

  get state(): Pick<DeliveryStatus, "failures" | "lastDelivered" | "failing"> {
    return { failures: this.#failures, lastDelivered: this.#lastDelivered, failing: this.#failing };
  }

  /** Notes how one request went, and passes it on. */
  count(failure?: Failure): Failure | undefined {
    if (failure) this.#failures++;
    else this.#lastDelivered = this.#wall();
    return failure;
  }

  /** Notes how a round of requests ended. */
  endRound(failure?: Failure): void {
    const before = this.#failing;
    this.#failing = failure
      ? { since: before?.since ?? this.#wall(), reason: failure.reason }
      : null;
    if (failure?.reason.replace(VARYING_PARTS, "") === before?.reason.replace(VARYING_PARTS, "")) {
      return;
    }
    this.#onWarning(
      failure
        ? `Cannot deliver to the webhook: ${failure.reason}; will retry`
        : "The webhook takes alerts again",
    );
  }
}
