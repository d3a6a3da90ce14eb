/** The HTML that the status page and the host page share. Neither page loads any other resource. */
import type { HostEvent } from "../hosts/events.ts";
import type { State } from "../hosts/rows.ts";
import { formatDuration } from "../protocol/duration.ts";
import type { ListedHost } from "./listing.ts";
import { SCRIPT } from "./page_script.ts";
import { STYLE } from "./page_style.ts";
import type { MonitorView } from "./view.ts";

export interface Page {
  title: string;
  body: string;
}

/** Each state has a symbol and a word, so that readers need not rely on colour. */
export const LABELS: Record<State, string> = {
  down: "✕ Down",
  waiting: "○ Waiting",
  away: "◐ Away",
  up: "✓ Up",
};

const EVENT_LABELS: Record<HostEvent["event"], [style: State, words: string]> = {
  new: ["up", "was first heard"],
  down: ["down", "went down"],
  up: ["up", "came back"],
  away: ["away", "went away"],
  left: ["waiting", "left"],
};

export function escape(text: string): string {
  return text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

/**
 * Adds thousands separators. `Intl` is avoided, because it blocks the event loop while it loads its
 * locale data.
 */
export function formatCount(count: number): string {
  return String(count).replace(/\B(?=(\d{3})+$)/g, ",");
}

/**
 * Returns an HTML-escaped URL, without the parameters that are empty or 0. The URL is relative, so
 * that it also works behind a reverse proxy.
 */
export function href(
  path: string,
  parameters: Record<string, string | number | undefined>,
): string {
  const given = Object.entries(parameters).filter(([, value]) => value);
  return escape(`${path}?${new URLSearchParams(given.map(([name, value]) => [name, `${value}`]))}`);
}

/** Marks up a host's name so that a narrow screen wraps it at a dot, not in mid-word. */
export function breakableName(name: string): string {
  return `<bdi>${escape(name).replaceAll(".", ".<wbr>")}</bdi>`;
}

export function hostLink(name: string): string {
  return `<a href="${href("host", { name })}">${breakableName(name)}</a>`;
}

/** Marks up a date and time in UTC. The page's script converts it to the reader's time zone. */
export function absoluteTime(time: number | string): string {
  const iso = new Date(time).toISOString();
  return `<time class="moment" datetime="${iso}">${iso.slice(0, 19).replace("T", " ")} UTC</time>`;
}

/** Marks up a time relative to `now`, such as `5 s ago` or `in 2 h`. */
export function relativeTime(time: number | string, now: number): string {
  const date = new Date(time), ahead = date.getTime() - now;
  const length = formatDuration(Math.abs(ahead) / 1000);
  const iso = date.toISOString();
  return `<time datetime="${iso}" title="${iso}">${
    ahead > 0 ? `in ${length}` : `${length} ago`
  }</time>`;
}

/** Returns the details that are shown beside a host's name and state. */
export function notes(listed: ListedHost, now: number): string {
  const { host, address, expected, dueBack, timeout } = listed;
  return [
    address !== host && address && escape(address),
    expected && "expected",
    timeout && `time-out ${timeout < 1 ? `${timeout} s` : formatDuration(timeout)}`,
    dueBack && `due back ${relativeTime(dueBack, now)}`,
  ].filter(Boolean).join(" · ");
}

export function eventList(events: HostEvent[]): string {
  const items = events.map(({ event, time, host, silentFor }) => {
    const [style, words] = EVENT_LABELS[event];
    const silence = silentFor === undefined ? "" : ` after ${formatDuration(silentFor)} of silence`;
    return `<li id="${escape(`${event}-${time}-${host}`)}"><span>${hostLink(host)}
      <b class="${style}">${words}</b>${silence}</span> ${absoluteTime(time)}</li>`;
  });
  return items.length > 0 ? `<ol class="card">${items.join("")}</ol>` : "<p>None yet.</p>";
}

/** Returns a banner for each current problem of the heartbeat monitor itself, not of a host. */
function banners(monitor: MonitorView): string {
  const { allRejected, lossClock, notifier, clock, saveFailure, log } = monitor;
  const { failing, queued = 0 } = notifier?.status ?? {};
  const percent = Math.round(lossClock.loss * 100);
  return [
    allRejected &&
    `<p id="rejecting" role="alert">Every beat is being rejected, so hosts that are up will show as
      down. The last came from ${escape(allRejected.address)}: ${escape(allRejected.cause)}.</p>`,
    lossClock.timeoutFactor > 1 &&
    `<p id="losing" role="alert">The monitor is losing beats (${percent || "under 1"}% lately), so
      it waits ${
      Math.round(lossClock.timeoutFactor)
    } times as long before it calls a host down.</p>`,
    failing &&
    `<p id="undelivered" role="alert">Alerts are not being delivered. The webhook began to fail
      ${relativeTime(failing.since, clock.wall())}: <bdi>${escape(failing.reason)}</bdi>.
      Waiting: ${formatCount(queued)}.</p>`,
    saveFailure &&
    `<p id="unsaved" role="alert">The state file cannot be written: ${escape(saveFailure)}.
      A restart now would lose the latest changes.</p>`,
    log.failure &&
    `<p id="unlogged" role="alert">The log cannot be written: ${escape(log.failure)}.</p>`,
  ].filter(Boolean).join("");
}

/**
 * Renders a whole page. `nonce` has to match the one in the response's Content-Security-Policy, or
 * the browser will not run the page's script.
 */
export function document(monitor: MonitorView, { title, body }: Page, nonce: string): string {
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${escape(title)}</title>
<link rel="icon" href="data:,">
<style>${STYLE}</style>
<h1><a href="./">Heartbeat</a></h1>
<p id="stale" role="alert" hidden>The monitor does not answer. This page is out of date.</p>
<div id="troubles" data-live>${banners(monitor)}</div>
${body}
<script nonce="${nonce}">${SCRIPT}</script>
</html>`;
}
