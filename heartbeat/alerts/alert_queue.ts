/** The alerts that await delivery, oldest first. */
import type { HostEvent } from "../hosts/events.ts";
import type { Notice } from "./message.ts";

/** An event that awaits delivery. The ids in a queue are consecutive. */
export interface Alert {
  id: number;
  event: HostEvent | Notice;
}

/** Past this the oldest tenth is dropped: the newest alerts tell how things stand. */
export const MAX_QUEUED = 100_000;

/** Alerts leave at the front only, so that a state file can follow it by two ids. */
export class AlertQueue {
  readonly #alerts: Alert[];
  /** The ids of alerts that were delivered out of turn, and have yet to reach the front. */
  readonly #removed = new Set<number>();
  #lastId: number;

  constructor(backlog: Alert[]) {
    this.#alerts = backlog;
    this.#lastId = backlog.at(-1)?.id ?? 0;
  }

  get alerts(): readonly Alert[] {
    return this.#alerts;
  }

  /** Tells how many older alerts had to go to make room. */
  add(event: Alert["event"]): number {
    const dropped = this.#alerts.length < MAX_QUEUED ? 0 : this.remove(this.first(MAX_QUEUED / 10));
    this.#alerts.push({ id: ++this.#lastId, event });
    return dropped;
  }

  /** Up to `most` of the oldest. */
  first(most: number): Alert[] {
    return this.#alerts.slice(0, most).filter(({ id }) => !this.#removed.has(id));
  }

  /** Tells how many of them were still there: some may have been dropped meanwhile. */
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
