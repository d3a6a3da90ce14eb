/**
 * Composes the text of webhook messages. The wording is the same for every chat service, and
 * `TextOptions` holds what varies.
 */
import type { HostEvent } from "../hosts/events.ts";
import { formatDuration } from "../protocol/duration.ts";
import { listNames } from "../protocol/host_name.ts";

/** An alert about the monitor itself, such as a full disk. */
export interface Notice {
  event: "notice";
  time: string;
  text: string;
}

/** How many hosts are down, and a sample of them. */
export interface DownHosts {
  total: number;
  hosts: Pick<HostEvent, "host" | "lastSeen">[];
}

/**
 * A message for the webhook. The `json` format sends this object as the request body, and users'
 * programs read it, so no field may be removed or change its meaning.
 */
export interface Message {
  text: string;
  events: HostEvent[];
  notices?: Notice[];
  stillDown?: DownHosts;
}

export interface TextOptions {
  /** Escapes a host's name so that the service shows it as plain text. */
  quote(name: string): string;
  /** The current time, in Unix milliseconds. */
  now: number;
  /**
   * The most hosts that one line of `composeMessage` names. The rest are only counted.
   * `composeReminder` ignores this limit.
   */
  maxNames: number;
}

/**
 * If the first event of a line is older than this when the message is composed, the line shows that
 * event's time, because the chat service's own timestamp is the time of the message's arrival.
 */
const LATE_MS = 30_000;
/**
 * An event that is further than this from the first event of a line starts a new line, because a
 * line can show only the time of its first event.
 */
const SAME_MOMENT_MS = 60_000;

/**
 * Composes a message whose lines keep the order of `items`. Consecutive host events of one kind
 * share a line if they are within `SAME_MOMENT_MS` of its first event. Each notice gets a line of
 * its own.
 */
export function composeMessage(items: (HostEvent | Notice)[], textOptions: TextOptions): Message {
  const runs: { first: HostEvent | Notice; time: number; hosts: string[] }[] = [];
  for (const item of items) {
    const time = Date.parse(item.time);
    const run = runs.at(-1);
    const joins = run?.first.event === item.event && Math.abs(time - run.time) <= SAME_MOMENT_MS;
    if (item.event === "notice") runs.push({ first: item, time, hosts: [] });
    else if (joins) run.hosts.push(describe(item, textOptions));
    else runs.push({ first: item, time, hosts: [describe(item, textOptions)] });
  }
  const lines = runs.map(({ first, time, hosts }) => {
    const when = textOptions.now - time > LATE_MS ? ` — at ${formatTime(first.time)}` : "";
    if (first.event === "notice") return first.text + when;
    const names = listNames(hosts, textOptions.maxNames);
    return `${heading(first.event.toUpperCase(), hosts.length)}: ${names}${when}`;
  });
  const events = items.filter((item) => item.event !== "notice");
  const notices = items.filter((item) => item.event === "notice");
  return { text: lines.join("\n"), events, ...notices.length > 0 && { notices } };
}

export function composeReminder(stillDown: DownHosts, { quote, now }: TextOptions): Message {
  const { total, hosts } = stillDown;
  const names = hosts.map(({ host, lastSeen }) =>
    `${quote(host)} (${lastSeen ? silence((now - Date.parse(lastSeen)) / 1000) : "never heard"})`
  );
  if (total > hosts.length) names.push(`and ${total - hosts.length} more`);
  const list = hosts.length > 0 ? names.join(", ") : "the monitor's log has the names";
  return { text: `${heading("STILL DOWN", total)}: ${list}`, events: [], stillDown };
}

/** Returns a message that holds one notice and no events. */
export function composeNotice(text: string, now: number): Message {
  const time = new Date(now).toISOString();
  return { text, events: [], notices: [{ event: "notice", time, text }] };
}

/**
 * Finds by bisection the largest `count`, from 1 to `most`, for which `compose(count)` is within
 * the service's size limit, and returns it with that message. If nothing fits, `count` is 1.
 */
export function fit(
  service: { fits(message: Message): boolean },
  most: number,
  compose: (count: number) => Message,
): { count: number; message: Message } {
  const whole = compose(most);
  if (service.fits(whole)) return { count: most, message: whole };
  let [count, tooMany] = [1, most];
  while (tooMany - count > 1) {
    const middle = (count + tooMany) >> 1;
    if (service.fits(compose(middle))) count = middle;
    else tooMany = middle;
  }
  return { count, message: compose(count) };
}

/** Formats a time in UTC, because the reader's time zone is unknown. */
export function formatTime(iso: string): string {
  return `${iso.slice(0, 10)} ${iso.slice(11, 19)} UTC`;
}

function heading(word: string, hosts: number): string {
  return hosts > 1 ? `${word} (${hosts})` : word;
}

function describe({ host, silentFor }: HostEvent, { quote }: TextOptions): string {
  return silentFor === undefined ? quote(host) : `${quote(host)} (${silence(silentFor)})`;
}

function silence(seconds: number): string {
  return `silent for ${formatDuration(seconds)}`;
}
