/**
 * Sends queued alerts to the webhook, and handles refusals. A refusal is an error response that the
 * message's content or size may have caused, but it may also mean that the webhook is broken. So
 * `Dispatcher` tries smaller batches and then other messages, and drops an alert only if the
 * webhook accepts another message and still refuses that alert.
 */
import type { Alert, AlertQueue } from "./alert_queue.ts";
import type { Format } from "./formats.ts";
import {
  composeMessage,
  composeNotice,
  composeReminder,
  type DownHosts,
  fit,
  formatTime,
  type Message,
  type TextOptions,
} from "./message.ts";
import type { Failure } from "./webhook.ts";

export interface DispatcherOptions {
  queue: AlertQueue;
  format: Format;
  post(message: Message): Promise<Failure | undefined>;
  /** Whether `failure` may have been caused by the message's content or size. */
  isRefusal(failure: Failure): boolean;
  wall(): number;
  onWarning(message: string): void;
}

/**
 * An alert that the webhook refused even in a message of its own. Each of the `probes` sends a
 * different message, to test whether the webhook accepts anything. The remaining probes are kept
 * between delivery attempts, so that a rate limit does not restart the test.
 */
interface RefusedAlert {
  alert: Alert;
  refusal: Failure;
  probes: (() => Promise<Failure | undefined>)[];
  hookWorks?: boolean;
}

/** The most alerts in one message, which makes about 70 kB of JSON with ordinary names. */
const MAX_BATCH = 500;
/**
 * The most hosts that one line of a message's text names. The limit applies only in two cases. The
 * first is the `json` format, whose `events` field lists every host anyway. The second is when more
 * than `MAX_BATCH` alerts are queued, which is too many names for a person to read.
 */
const FEW_NAMES = 20;
/**
 * The batch size grows by this factor after a success, and halves after a batch of several alerts
 * is refused. Growing slowly means that a webhook with a fixed size limit refuses few messages. The
 * size returns to `MAX_BATCH` at once when the queue empties or a batch of one is refused.
 */
const GROWTH = 1.25;

export class Dispatcher {
  readonly counts = { delivered: 0, dropped: 0 };
  readonly #options: DispatcherOptions;
  #batchSize = MAX_BATCH;
  /**
   * How many alerts were dropped from a full queue and have not yet been mentioned in a message.
   */
  #overflow = 0;
  #refused?: RefusedAlert;
  /**
   * How many times `#probesFor` has run. That method picks a later alert from the queue to test the
   * webhook with, and uses this count to vary its pick, because the webhook may refuse the picked
   * alert too.
   */
  #probeRounds = 0;
  #warnedAboutSplit = false;

  constructor(options: DispatcherOptions) {
    this.#options = options;
  }

  noteOverflow(count: number): void {
    this.#overflow += count;
    this.counts.dropped += count;
  }

  /** Delivers or drops at least one queued alert, or returns the failure that prevented it. */
  async sendAlerts(): Promise<Failure | undefined> {
    const { queue, format, post, isRefusal } = this.#options;
    let refusal: Failure | undefined;
    while (true) {
      if (this.#refused?.alert === queue.alerts[0]) {
        return await this.#resolveRefusal(this.#refused);
      }
      const overflow = this.#overflow;
      const offered = queue.first(this.#batchSize);
      const { count, message } = fit(format, offered.length, (n) => this.#compose(offered, n));
      const failure = await post(message);
      if (!failure) {
        this.#overflow -= overflow;
        if (refusal) this.#warnAboutSplit(refusal);
        this.#delivered(offered.slice(0, count));
        return;
      }
      if (!isRefusal(failure)) return failure;
      refusal = failure;
      this.#batchSize = count > 1 ? Math.ceil(count / 2) : MAX_BATCH;
      const [alert] = offered;
      if (count === 1) this.#refused = { alert, refusal, probes: this.#probesFor(alert) };
    }
  }

  async sendReminder({ total, hosts }: DownHosts): Promise<Failure | undefined> {
    const { format, post, isRefusal } = this.#options;
    const compose = (n: number) =>
      composeReminder({ total, hosts: hosts.slice(0, n) }, this.#textOptions());
    const failure = await post(fit(format, hosts.length, compose).message);
    return failure && isRefusal(failure) ? await post(compose(0)) : failure;
  }

  /**
   * Runs the probes of a refused alert. If one succeeds, the alert is sent again, and is dropped if
   * it is refused again. If the webhook refuses every probe, the alert stays queued and the
   * original refusal is returned.
   */
  async #resolveRefusal(refused: RefusedAlert): Promise<Failure | undefined> {
    const { queue, isRefusal, onWarning } = this.#options;
    const { alert, probes } = refused;
    while (!refused.hookWorks) {
      if (probes.length === 0) {
        this.#refused = undefined;
        return refused.refusal;
      }
      const failure = await probes[0]();
      if (failure && !isRefusal(failure)) return failure;
      probes.shift();
      refused.hookWorks = !failure;
    }
    // Try the alert once more, because the webhook may have been fixed just before the probe.
    const failure = await this.#sendAlone(alert);
    if (!failure || !isRefusal(failure)) return failure;
    this.counts.dropped += queue.remove([alert]);
    const { event } = alert;
    const what = event.event === "notice" ? event.text : `${event.event} ${event.host}`;
    onWarning(
      `Dropped the alert ${JSON.stringify(what)} of ${event.time}, ` +
        `which the webhook refuses though it takes others: ${failure.reason}`,
    );
  }

  /**
   * Returns requests that test whether the webhook accepts anything. The first sends a notice about
   * the refusal. In case notices are refused too, a second request sends one of the
   * `#independentAlerts`, if there are any.
   */
  #probesFor({ event }: Alert): RefusedAlert["probes"] {
    const { post, wall } = this.#options;
    const text = `The webhook refused an alert of ${formatTime(event.time)} ` +
      `(${event.event.toUpperCase()}). The monitor's log has it.`;
    const later = this.#independentAlerts();
    const other = later.at(-1 - this.#probeRounds++ % later.length);
    const sendNotice = () => post(composeNotice(text, wall()));
    return other ? [sendNotice, () => this.#sendAlone(other)] : [sendNotice];
  }

  async #sendAlone(alert: Alert): Promise<Failure | undefined> {
    const failure = await this.#options.post(composeMessage([alert.event], this.#textOptions()));
    if (!failure) this.#delivered([alert]);
    return failure;
  }

  /**
   * Returns the alerts about hosts, among the oldest `MAX_BATCH` in the queue, that can be sent
   * ahead of the very oldest alert without reordering any host's events.
   */
  #independentAlerts(): Alert[] {
    const hosts = new Set<string>();
    return this.#options.queue.first(MAX_BATCH).filter(({ event }, index) => {
      if (event.event === "notice" || hosts.has(event.host)) return false;
      hosts.add(event.host);
      return index > 0;
    });
  }

  #delivered(alerts: Alert[]): void {
    const { queue } = this.#options;
    this.counts.delivered += queue.remove(alerts);
    const grown = queue.alerts.length === 0 ? MAX_BATCH : Math.ceil(this.#batchSize * GROWTH);
    this.#batchSize = Math.min(grown, MAX_BATCH);
    if (queue.alerts.length === 0) this.#warnedAboutSplit = false;
  }

  #warnAboutSplit({ reason }: Failure): void {
    if (this.#warnedAboutSplit) return;
    this.#warnedAboutSplit = true;
    this.#options.onWarning(`The webhook refused a message, and took a part of it: ${reason}`);
  }

  #compose(alerts: Alert[], count: number): Message {
    const events = alerts.slice(0, count).map(({ event }) => event);
    const message = composeMessage(events, this.#textOptions());
    if (this.#overflow === 0) return message;
    const text = `${this.#overflow} older alerts were dropped from a full queue.\n${message.text}`;
    return { ...message, text };
  }

  #textOptions(): TextOptions {
    const { format, queue, wall } = this.#options;
    const few = format.name === "json" || queue.alerts.length > MAX_BATCH;
    return { quote: format.quote, now: wall(), maxNames: few ? FEW_NAMES : Infinity };
  }
}
