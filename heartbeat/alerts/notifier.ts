/** The queue of alerts for the webhook: in order, at least once, and few messages for many. */
import { setTimeout as delay } from "node:timers/promises";
import type { Clock } from "../hosts/clock.ts";
import type { DeliveryStatus } from "./delivery_status.ts";
import type { HostEvent } from "../hosts/events.ts";
import { composeMessage, type Failure, type Message, type Notice } from "./webhook.ts";

/** An event that awaits delivery. The ids in a queue are consecutive. */
export interface Alert {
  id: number;
  event: HostEvent | Notice;
}

export interface DownHosts {
  total: number;
  hosts: Pick<HostEvent, "host" | "lastSeen">[];
}

export interface NotifierOptions {
  post(message: Message, signal: AbortSignal): Promise<Failure | undefined>;
  origin?: string;
  format?: "json";
  remindMs?: number;
  clock?: Pick<Clock, "wall">;
  /** Gives up to `most` of the hosts that are down, for a reminder. */
  downHosts?(most: number): DownHosts;
  /** The hosts' time-out, which tells how far apart the alerts of one outage can be. */
  timeoutMs: number;
  /** What an earlier run left undelivered. */
  backlog: Alert[];
  onWarning(message: string): void;
  /** Resolves after `ms`, or as soon as the signal aborts. */
  sleep?(ms: number, signal: AbortSignal): Promise<void>;
}

/** Past this the oldest tenth is dropped: the newest alerts tell how things stand. */
export const MAX_QUEUED = 100_000;
/** About 70 kB of JSON with ordinary names. */
const MAX_EVENTS_PER_MESSAGE = 500;
const MAX_GATHER_MS = 1000;
const MAX_HOLD_MS = 60_000;
const FIRST_RETRY_MS = 500;
const MAX_RETRY_MS = 60_000;
/** How long a monitor that is stopping waits for the hook. */
const CLOSE_MS = 1000;

function sleep(ms: number, signal: AbortSignal): Promise<void> {
  return delay(ms, undefined, { signal }).catch(() => {});
}

export class Notifier implements AsyncDisposable {
  /** Totals for the metrics. */
  readonly counts = { failures: 0, dropped: 0 };
  readonly #options: NotifierOptions & { sleep: typeof sleep };
  readonly #closing = new AbortController();
  readonly #closed = new AbortController();
  #queue: Alert[];
  #outcome: Pick<DeliveryStatus, "delivered" | "lastDelivered" | "failing"> = {
    delivered: 0,
    lastDelivered: null,
    failing: null,
  };
  #lastId: number;
  #droppedTold = 0;
  #messageSize = MAX_EVENTS_PER_MESSAGE;
  #delivering?: Promise<void>;

  constructor(options: NotifierOptions) {
    this.#options = { sleep, ...options };
    this.#queue = options.backlog;
    this.#lastId = options.backlog.at(-1)?.id ?? 0;
    if (this.#queue.length > 0) this.#delivering = this.#deliver();
  }

  get queue(): readonly Alert[] {
    return this.#queue;
  }

  get status(): DeliveryStatus {
    const { origin = "", format = "json" } = this.#options;
    return { origin, format, queued: this.#queue.length, ...this.counts, ...this.#outcome };
  }

  /** Sends a sentence about the monitor itself, in its turn among the alerts. */
  notice(text: string): void {
    this.add({ event: "notice", time: new Date(this.#wall()).toISOString(), text });
  }

  add(event: HostEvent | Notice): void {
    if (this.#queue.length >= MAX_QUEUED) {
      const { length } = this.#queue.splice(0, MAX_QUEUED / 10);
      this.counts.dropped += length;
      this.#options.onWarning(`The webhook's queue is full: dropped the ${length} oldest alerts`);
    }
    this.#queue.push({ id: ++this.#lastId, event });
    this.#delivering ??= this.#deliver();
  }

  /** Sends what it can at once. The rest stays in `queue`. */
  async [Symbol.asyncDispose](): Promise<void> {
    this.#closing.abort();
    const timer = setTimeout(() => this.#closed.abort(), CLOSE_MS);
    await this.#delivering;
    clearTimeout(timer);
  }

  /**
   * Hosts that fail together time out over one beat period, which is under half the time-out. So
   * the first message goes soon, and the next is held for that long to take in all the rest.
   */
  async #deliver(): Promise<void> {
    const { sleep, timeoutMs, onWarning } = this.#options;
    const { signal } = this.#closing;
    const holdMs = Math.min(timeoutMs / 2, MAX_HOLD_MS);
    await sleep(Math.min(holdMs, MAX_GATHER_MS), signal);

    for (let failures = 0; this.#queue.length > 0;) {
      const takesAll = this.#queue.length <= this.#messageSize;
      const failure = await this.#send();
      if (!failure) {
        if (failures > 0) onWarning("The webhook takes alerts again");
        failures = 0;
        if (takesAll) await sleep(holdMs, signal);
        continue;
      }
      if (failures === 0) onWarning(`Cannot deliver to the webhook: ${failure.reason}; will retry`);
      const backOffMs = Math.min(FIRST_RETRY_MS * 2 ** failures++, MAX_RETRY_MS);
      await sleep(Math.max(backOffMs, failure.retryAfterMs ?? 0), signal);
      if (signal.aborted) break;
    }
    this.#delivering = undefined;
  }

  #wall(): number {
    return this.#options.clock?.wall() ?? Date.now();
  }

  async #send(): Promise<Failure | undefined> {
    const alerts = this.#queue.slice(0, this.#messageSize);
    const { dropped } = this.counts;
    const message = composeMessage(alerts.map(({ event }) => event), dropped - this.#droppedTold);
    const failure = await this.#options.post(message, this.#closed.signal);
    if (failure) {
      this.counts.failures++;
      const since = this.#outcome.failing?.since ?? this.#wall();
      this.#outcome = { ...this.#outcome, failing: { since, reason: failure.reason } };
      if (failure.tooLarge) this.#messageSize = Math.ceil(alerts.length / 2);
      return failure;
    }
    this.#droppedTold = dropped;
    const delivered = this.#outcome.delivered + alerts.length;
    this.#outcome = { delivered, lastDelivered: this.#wall(), failing: null };
    // By id and not by count, since the oldest may have been dropped meanwhile.
    this.#queue.splice(0, alerts.at(-1)!.id + 1 - this.#queue[0].id);
  }
}
