import type { HostEvent } from "../hosts/events.ts";
import type { Notice } from "./message.ts";

/** An event that awaits delivery. The ids in a queue are consecutive. */
export interface Alert {
  id: number;
  event: HostEvent | Notice;
}

/**
 * The most alerts in the queue. A full queue drops its oldest tenth, because the newest alerts
 * describe the current state.
 */
export const MAX_QUEUED = 100_000;

/**
 * The alerts that await delivery, oldest first. The monitor can save these alerts in a file, so
 * that they survive a restart. Alerts are taken out of the array only at its front, so the code
 * that saves them can tell from the first and last ids which alerts to add to that file and which
 * to delete from it.
 */
export class AlertQueue {
  readonly #alerts: Alert[];
  /**
   * The ids of alerts that were removed while older alerts were still queued. Such an alert stays
   * in `#alerts` until it reaches the front, but `first` skips it.
   */
  readonly #removed = new Set<number>();
  #lastId: number;

  constructor(backlog: Alert[]) {
    this.#alerts = backlog;
    this.#lastId = backlog.at(-1)?.id ?? 0;
  }

  get alerts(): readonly Alert[] {
    return this.#alerts;
  }

  /** Appends an alert, and returns how many older ones were dropped to make room. */
  add(event: Alert["event"]): number {
    const dropped = this.#alerts.length < MAX_QUEUED ? 0 : this.remove(this.first(MAX_QUEUED / 10));
    this.#alerts.push({ id: ++this.#lastId, event });
    return dropped;
  }

  /** Returns the oldest `most` alerts of `#alerts`, less any whose id is in `#removed`. */
  first(most: number): Alert[] {
    return this.#alerts.slice(0, most).filter(({ id }) => !this.#removed.has(id));
  }

  /**
   * Removes `alerts`, and returns how many of them were still queued. The others were already
   * dropped because the queue was full.
   */
  remove(alerts: readonly Alert[]): number {
    const front = this.#alerts[0]?.id ?? Infinity;
    const present = alerts.filter(({ id }) => id >= front);
    for (const { id } of present) this.#removed.add(id);
    let count = 0;
    while (this.#removed.delete(front + count)) count++;
    this.#alerts.splice(0, count);
    return present.length;
  }
}
