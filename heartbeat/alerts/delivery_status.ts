import type { Failure } from "./webhook.ts";

/** The webhook's status, for the status page and the metrics. Times are Unix milliseconds. */
export interface DeliveryStatus {
  /** The scheme, host and port of the webhook. The rest of its URL is a secret. */
  readonly origin: string;
  readonly format: string;
  /** How many alerts are waiting to be delivered. */
  readonly queued: number;
  /** How many alerts the webhook has accepted since the program started. */
  readonly delivered: number;
  /** How many requests to the webhook have failed since the program started. */
  readonly failures: number;
  /**
   * How many alerts have been dropped since the program started, because the webhook refused them
   * or the queue was full.
   */
  readonly dropped: number;
  readonly lastDelivered: number | null;
  /**
   * Since when and why deliveries have been failing, or null if they are not. `reason` can quote
   * the webhook's response, so it has to be escaped before it is put in HTML.
   */
  readonly failing: { readonly since: number; readonly reason: string } | null;
}

/** Matches request ids and timestamps, which make the same error differ in every response. */
const VARYING_PARTS = /(?=[\w:.-]*\d)[\w:.-]{8,}/g;

/**
 * Tracks the results of deliveries. It logs a warning when they start to fail, when the cause of
 * the failure changes, and when they succeed again.
 */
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

  /** Records the result of one request, and returns `failure` unchanged. */
  count(failure?: Failure): Failure | undefined {
    if (failure) this.#failures++;
    else this.#lastDelivered = this.#wall();
    return failure;
  }

  /** Records the result of one delivery attempt, which may have taken several requests. */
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
