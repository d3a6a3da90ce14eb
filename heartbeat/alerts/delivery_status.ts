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
