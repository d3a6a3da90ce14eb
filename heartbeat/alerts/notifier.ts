/** When to speak to the webhook: soon, at least once, and in few messages for many alerts. */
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
  /** Resolves to `undefined` once the hook has taken the message. It never rejects. */
  post(message: Message, signal: AbortSignal): Promise<Failure | undefined>;
  origin?: string;
  format?: Format;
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

const MAX_GATHER_MS = 1000;
const MAX_HOLD_MS = 60_000;
const FIRST_RETRY_MS = 500;
const MAX_RETRY_MS = 60_000;
/** How long a monitor that is stopping waits for the hook. */
const CLOSE_MS = 1000;
const MAX_REMINDED_HOSTS = 50;
/** Statuses that blame the message. */
const REFUSALS = [400, 413, 422];
/** Mostly a broken hook, but also how a firewall or a receiver's bug meets one message. */
const PERSISTENT_REFUSALS = [403, 406, 409, 500];
/** The retries that fill the first minute. */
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
  readonly #closing = new AbortController();
  readonly #closed = new AbortController();
  /** Rounds in a row in which nothing got through. */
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
    // Hosts may be down from an earlier run. A restart must not put their reminder off.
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

  /** Sends a sentence about the monitor itself, in its turn among the alerts. */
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

  /** Sends what it can at once. The rest stays in `queue`. */
  async [Symbol.asyncDispose](): Promise<void> {
    this.#closing.abort();
    const timer = setTimeout(() => this.#closed.abort(), CLOSE_MS);
    await Promise.all([this.#delivering, this.#reminding]);
    clearTimeout(timer);
  }

  /**
   * Hosts that fail together time out over one beat period, which is under half the time-out. So
   * the first message goes soon, and the next is held for that long to take in all the rest.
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

  /** A reminder is never queued, but made when its turn comes. So none is stale or piles up. */
  #dueReminder(): DownHosts | undefined {
    if (!this.#reminderIsDue || this.#closing.signal.aborted) return undefined;
    const down = this.#options.downHosts!(MAX_REMINDED_HOSTS);
    this.#reminderIsDue = down.total > 0;
    return this.#reminderIsDue ? down : undefined;
  }

  /** Reminders come at whole periods from a moment that was `sinceMs` ago. */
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
