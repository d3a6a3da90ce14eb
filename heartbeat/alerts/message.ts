/** What a message says, whichever service it goes to. */
import type { HostEvent } from "../hosts/events.ts";
import { formatDuration } from "../protocol/duration.ts";
import { listNames } from "../protocol/host_name.ts";

/** What the monitor has to say of itself. */
export interface Notice {
  event: "notice";
  time: string;
  text: string;
}

/** How many hosts are down, and some of them. */
export interface DownHosts {
  total: number;
  hosts: Pick<HostEvent, "host" | "lastSeen">[];
}

/** Also the body of the `json` format, so no field may go or change its meaning. */
export interface Message {
  text: string;
  events: HostEvent[];
  notices?: Notice[];
  stillDown?: DownHosts;
}

export interface TextOptions {
  /** Writes a host's name so that the service shows it as text. */
  quote(name: string): string;
  /** Unix milliseconds. */
  now: number;
  /** How many hosts a line names. The rest are counted. */
  maxNames: number;
}

/** Past this, the time that a chat puts on a message misleads. */
const LATE_MS = 30_000;
/** Late events further apart than this get a line, and so a time, of their own. */
const SAME_MOMENT_MS = 60_000;

/** Writes a line for each run of like events, so that the text keeps their order. */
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

/** A message that is one sentence about the monitor. */
export function composeNotice(text: string, now: number): Message {
  const time = new Date(now).toISOString();
  return { text, events: [], notices: [{ event: "notice", time, text }] };
}

/** The message with the most items, from 1 to `most`, that is within a service's limit. */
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

/** In UTC, since the reader's time zone is not known. */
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
