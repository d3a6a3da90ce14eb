/** The page at `/host?name=…`: one host's time line, uptime, outages and events. */
import { formatDuration } from "../protocol/duration.ts";
import { isAhead } from "../protocol/packet.ts";
import {
  absoluteTime,
  breakableName,
  eventList,
  formatCount,
  href,
  LABELS,
  notes,
  type Page,
  relativeTime,
} from "./html.ts";
import { describe, type ListedHost, listEvents } from "./listing.ts";
import { hostName, wholeNumber } from "./query.ts";
import { type Status, type TimeLine, timeLineOf } from "./time_line.ts";
import type { MonitorView } from "./view.ts";

const DAY_MS = 86_400_000;
const DAYS = { fallback: 7, min: 1, max: 3650 };
const MAX_LISTED = 20;
/** The width of the SVG time line, in `viewBox` units. */
const WIDTH = 1000;
/**
 * Outages are drawn at least this wide, so that an outage of a few seconds is visible on a time
 * line that covers a week.
 */
const MIN_OUTAGE_WIDTH = 3;

/** The statuses are drawn in this order, with `down` last so that nothing covers an outage. */
const STATUS_LABELS: Record<Status, string> = {
  up: "Up",
  waiting: "Not heard",
  away: "Away",
  unknown: "Unknown",
  down: "Down",
};
const STATUSES = Object.keys(STATUS_LABELS) as Status[];

function heading(name: string, listed: ListedHost | undefined, now: number): string {
  const title = `<h2 class="host">${breakableName(name)}</h2>`;
  if (!listed) return `${title}<p>It has left, and is no longer watched.</p>`;
  const { state, lastSeen } = listed;
  const heard = lastSeen ? `last heard ${relativeTime(lastSeen, now)}` : "never heard";
  const facts = [`<b class="${state}">${LABELS[state]}</b>`, heard, notes(listed, now)];
  return `${title}<p>${facts.filter(Boolean).join(" · ")}</p>`;
}

function fastClockWarning(stamp: number, now: number): string {
  if (!isAhead(stamp, now)) return "";
  return `<p id="fast-clock" role="alert">This host's last accepted packet was signed with a clock
    ahead of the monitor's. Beats signed with the right time are rejected as replayed until
    ${absoluteTime(stamp)}, ${relativeTime(stamp, now)}.</p>`;
}

/** Formats the uptime. It rounds down, so that only a host with no outage shows 100%. */
function uptime({ totals: { up, down } }: TimeLine): string {
  return up + down === 0 ? "unknown" : `${Math.floor(up / (up + down) * 10_000 + 1e-9) / 100}%`;
}

function drawing({ from, to, segments }: TimeLine): string {
  const x = (time: number): number => Math.round((time - from) / (to - from) * WIDTH);
  const paths = STATUSES.map((status) => {
    const least = status === "down" ? MIN_OUTAGE_WIDTH : 1;
    let path = "", drawnTo = 0;
    for (const segment of segments) {
      if (segment.status !== status) continue;
      const left = Math.min(x(segment.from), WIDTH - least);
      const right = Math.max(x(segment.to), left + least);
      // Skip a segment that earlier shapes already cover, so that the path has at most `WIDTH`
      // shapes however often the host went up and down.
      if (right > drawnTo) path += `M${left} 0H${drawnTo = right}V1H${left}z`;
    }
    return path && `<path id="drawn-${status}" class="${status}" d="${path}"/>`;
  });
  return `<svg viewBox="0 0 ${WIDTH} 1" preserveAspectRatio="none" role="img"
    aria-label="The time line, whose totals follow">${paths.join("")}</svg>`;
}

function timeLine(line: TimeLine, name: string, days: number): string {
  const choices = [1, 7, 30].map((choice) =>
    `<a href="${href("", { name, days: choice })}"${
      choice === days ? ' aria-current="true"' : ""
    }>${choice === 1 ? "24 h" : `${choice} days`}</a>`
  );
  const legend = STATUSES.filter((status) => line.totals[status] > 0).map((status) =>
    `<li id="total-${status}"><i class="${status}"></i>${STATUS_LABELS[status]}
      ${formatDuration(line.totals[status] / 1000)}</li>`
  );
  return `<section id="time-line" class="card">
    <header><span>Uptime <b id="uptime">${uptime(line)}</b></span>
      <nav aria-label="How far back">${choices.join("")}</nav></header>
    ${drawing(line)}
    <p class="ends">${absoluteTime(line.from)} <span>now</span></p>
    <ul class="legend">${legend.join("")}</ul>
    <small>Uptime counts only time up and time down. Time in which the monitor was not listening is
      unknown.</small>
  </section>`;
}

function outageList({ outages, from: start, to: now }: TimeLine): string {
  if (outages.length === 0) return "<p>None in this time.</p>";
  const items = outages.slice(0, MAX_LISTED).map(({ from, to }) => {
    const isOlder = from === -Infinity;
    const length = formatDuration((Math.min(to, now) - (isOlder ? start : from)) / 1000);
    return `<li id="outage-${from}"><span><b class="down">${isOlder ? "Over " : ""}${length}</b>
      ${to === Infinity ? "so far" : ""}</span>
      <span>${isOlder ? "before " : ""}${absoluteTime(isOlder ? start : from)}</span></li>`;
  });
  const more = outages.length - items.length;
  return `<ol class="card">${items.join("")}</ol>${
    more ? `<p>And ${formatCount(more)} more.</p>` : ""
  }`;
}

/**
 * Renders a host's page. Returns undefined if the host is neither in `rows` (the monitor's current
 * hosts) nor in any event of `history`.
 */
export async function hostPage(
  { rows, history, clock }: MonitorView,
  parameters: URLSearchParams,
): Promise<Page | undefined> {
  const name = hostName(parameters, "name");
  if (!name) throw new RangeError("Cannot show a host: give its name, as in /host?name=web-1");
  const days = wholeNumber(parameters, "days", DAYS);
  const { events } = await listEvents(history, { host: name, offset: 0, limit: MAX_LISTED });
  const host = rows.get(rows.find(name));
  if (!host && events.length === 0) return undefined;

  const now = clock.wall();
  const line = await timeLineOf(history, host ?? { name }, { from: now - days * DAY_MS, to: now });
  return {
    title: `${name} · Heartbeat`,
    body: `<main id="host" data-live>${heading(name, host && describe(host), now)}
  ${fastClockWarning(host?.stamp ?? 0, now)}
  ${timeLine(line, name, days)}
  <section id="outages"><h2>Outages</h2>${outageList(line)}</section>
  <section id="events"><h2>Recent events</h2>${eventList(events)}</section>
  <footer><p><a href="./">All hosts</a> ·
    <a href="${href("api/events", { host: name })}">These events as JSON</a></p></footer></main>`,
  };
}
