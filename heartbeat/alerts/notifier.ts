/**
 * Schedules the delivery of alerts to a webhook, with batching and retries, and of reminders, which
 * are periodic messages that list the hosts that are still down. Delivery is at least once.
 */
import { setTimeout as delay } from "node:timers/promises";
import type { Clock } from "../hosts/clock.ts";
import { type Alert, AlertQueue } from "./alert_queue.ts";
import { Dispatcher } from "./dispatcher.ts";
import { DeliveryRecord, type DeliveryStatus } from "./delivery_status.ts";
import { type Format, FORMATS } from "./formats.ts";
import type { DownHosts, Message } from "./message.ts";
import type { Failure } from "./webhook.ts";

export type { Alert, DownHosts };

export interface NotifierOptions {
  /**
   * Sends one message. It resolves to `undefined` if the webhook accepts the message, and otherwise
   * to the failure. It never rejects.
   */
  post(message: Message, signal: AbortSignal): Promise<Failure | undefined>;
  origin?: string;
  format?: Format;
  remindMs?: number;
  clock?: Pick<Clock, "wall">;
  /** Returns up to `most` of the hosts that are down, for a reminder. */
  downHosts?(most: number): DownHosts;
  /**
   * How long a host may be silent before it is down, unless it has a timeout of its own. `#deliver`
   * uses this to estimate how far apart the alerts are when several hosts fail together.
   */
  timeoutMs: number;
  /** The alerts that an earlier run left undelivered. */
  backlog: Alert[];
  onWarning(message: string): void;
  /** Resolves after `ms`, or as soon as the signal aborts. */
  sleep?(ms: number, signal: AbortSignal): Promise<void>;
}

/** The longest time that the first alert waits for other alerts to join its message. */
const MAX_GATHER_MS = 1000;
/** The longest wait after a successful delivery, during which further alerts are batched. */
const MAX_HOLD_MS = 60_000;
/** The delay before the first retry. It doubles with each failure, up to `MAX_RETRY_MS`. */
const FIRST_RETRY_MS = 500;
const MAX_RETRY_MS = 60_000;
/** How long shutdown waits for the webhook to answer. */
const CLOSE_MS = 1000;
const MAX_REMINDED_HOSTS = 50;
/**
 * HTTP statuses which mean that the webhook refuses this particular message. `Dispatcher` then
 * tries smaller messages, so that one unacceptable alert does not hold up the others.
 */
const REFUSALS = [400, 413, 422];
/**
 * These statuses usually mean a broken webhook, but a firewall or a bug can also return them for
 * one particular message. They are treated like `REFUSALS` only once `PERSISTENT_AFTER_ROUNDS`
 * delivery attempts in a row have failed.
 */
const PERSISTENT_REFUSALS = [403, 406, 409, 500];
/** With the exponential backoff, this many failed delivery attempts take about a minute. */
const PERSISTENT_AFTER_ROUNDS = 7;

function sleep(ms: number, signal: AbortSignal): Promise<void> {
  return delay(ms, undefined, { signal }).catch(() => {});
}

export class Notifier implements AsyncDisposable {
  readonly #options:
    & NotifierOptions
    & Required<Pick<NotifierOptions, "sleep" | "format" | "clock">>;
  readonly #queue: AlertQueue;
  readonly #dispatcher: Dispatcher;
  readonly #record: DeliveryRecord;
  /** Aborted when shutdown starts, which ends every wait between messages. */
  readonly #closing = new AbortController();
  /** Aborted `CLOSE_MS` after `#closing`, which cancels the request in progress. */
  readonly #closed = new AbortController();
  /** How many consecutive delivery attempts have failed. */
  #failedRounds = 0;
  #reminderIsDue = false;
  #delivering?: Promise<void>;
  #reminding?: Promise<void>;

  constructor(options: NotifierOptions) {
    this.#options = { sleep, format: FORMATS.json, clock: { wall: Date.now }, ...options };
    const { backlog, format, clock, onWarning } = this.#options;
    const wall = () => clock.wall();
    this.#queue = new AlertQueue(backlog);
    this.#record = new DeliveryRecord(wall, onWarning);
    this.#dispatcher = new Dispatcher({
      queue: this.#queue,
      format,
      wall,
      onWarning,
      post: async (message) => this.#record.count(await options.post(message, this.#closed.signal)),
      isRefusal: ({ status = 0 }) =>
        REFUSALS.includes(status) ||
        (PERSISTENT_REFUSALS.includes(status) && this.#failedRounds >= PERSISTENT_AFTER_ROUNDS),
    });
    if (backlog.length > 0) this.#delivering = this.#deliver();
    // If hosts are still down from an earlier run, count the reminder interval from the last
    // heartbeat of one of those hosts, so that restarts cannot keep postponing the next reminder.
    const lastSeen = options.downHosts?.(1).hosts[0]?.lastSeen;
    if (lastSeen !== undefined) {
      this.#startReminding(wall() - (lastSeen ? Date.parse(lastSeen) : 0));
    }
  }

  get queue(): readonly Alert[] {
    return this.#queue.alerts;
  }

  get status(): DeliveryStatus {
    const { origin = "", format } = this.#options;
    const queued = this.queue.length;
    return {
      origin,
      format: format.name,
      queued,
      ...this.#dispatcher.counts,
      ...this.#record.state,
    };
  }

  /** Queues a notice about the monitor itself, behind the alerts that are already waiting. */
  notice(text: string): void {
    this.add({ event: "notice", time: new Date(this.#options.clock.wall()).toISOString(), text });
  }

  add(event: Alert["event"]): void {
    const dropped = this.#queue.add(event);
    if (dropped > 0) {
      this.#dispatcher.noteOverflow(dropped);
      this.#options.onWarning(`The webhook's queue is full: dropped the ${dropped} oldest alerts`);
    }
    this.#delivering ??= this.#deliver();
    if (event.event === "down") this.#startReminding();
  }

  /**
   * Sends what it can within `CLOSE_MS`. Undelivered alerts stay in `queue`, so that the caller can
   * save them as the next run's `backlog`.
   */
  async [Symbol.asyncDispose](): Promise<void> {
    this.#closing.abort();
    const timer = setTimeout(() => this.#closed.abort(), CLOSE_MS);
    await Promise.all([this.#delivering, this.#reminding]);
    clearTimeout(timer);
  }

  /**
   * Sends messages until the queue is empty and no reminder is due.
   *
   * The first message is sent quickly. Once the waiting alerts are delivered, the next message is
   * held back for half of `timeoutMs` (at most `MAX_HOLD_MS`), so that it can include the other
   * hosts that failed at the same moment. The alerts of such hosts do not arrive together: their
   * last heartbeats were spread over one heartbeat period, which is normally under half of
   * `timeoutMs`.
   */
  async #deliver(): Promise<void> {
    const { sleep, timeoutMs } = this.#options;
    const { signal } = this.#closing;
    const holdMs = Math.min(timeoutMs / 2, MAX_HOLD_MS);
    await sleep(Math.min(holdMs, MAX_GATHER_MS), signal);

    for (let down; this.queue.length > 0 || (down = this.#dueReminder());) {
      const newest = this.queue.at(-1);
      const failure =
        await (newest ? this.#dispatcher.sendAlerts() : this.#dispatcher.sendReminder(down!));
      this.#record.endRound(failure);
      if (failure) {
        const backOffMs = Math.min(FIRST_RETRY_MS * 2 ** this.#failedRounds++, MAX_RETRY_MS);
        await sleep(Math.max(backOffMs, failure.retryAfterMs ?? 0), signal);
        if (signal.aborted) break;
        continue;
      }
      this.#failedRounds = 0;
      if (!newest) this.#reminderIsDue = false;
      else if ((this.queue[0]?.id ?? Infinity) > newest.id) await sleep(holdMs, signal);
    }
    this.#delivering = undefined;
  }

  /**
   * Returns the hosts for a reminder, if one is due. Reminders are built when they are sent and are
   * never queued, so that they cannot be out of date or pile up.
   */
  #dueReminder(): DownHosts | undefined {
    if (!this.#reminderIsDue || this.#closing.signal.aborted) return undefined;
    const down = this.#options.downHosts!(MAX_REMINDED_HOSTS);
    this.#reminderIsDue = down.total > 0;
    return this.#reminderIsDue ? down : undefined;
  }

  /**
   * Starts sending a reminder every `remindMs`, counted from `sinceMs` ago, until no host is down.
   * If reminders are already running, their schedule is kept.
   */
  #startReminding(sinceMs = 0): void {
    const { remindMs, downHosts } = this.#options;
    if (!remindMs || !downHosts) return;
    this.#reminding ??= this.#remind(remindMs, Math.max(0, sinceMs) % remindMs, downHosts);
  }

  async #remind(
    everyMs: number,
    passedMs: number,
    downHosts: (most: number) => DownHosts,
  ): Promise<void> {
    const { signal } = this.#closing;
    for (let waitMs = everyMs - passedMs;; waitMs = everyMs) {
      await this.#options.sleep(waitMs, signal);
      if (signal.aborted || downHosts(0).total === 0) break;
      this.#reminderIsDue = true;
      this.#delivering ??= this.#deliver();
    }
    this.#reminding = undefined;
  }
}
