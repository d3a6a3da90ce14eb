/** The page at `/`, which shows the hosts, the latest events and the monitor's own health. */
import { STATES } from "../hosts/rows.ts";
import {
  escape,
  eventList,
  formatCount,
  hostLink,
  href,
  LABELS,
  notes,
  type Page,
  relativeTime,
} from "./html.ts";
import { type HostListing, type ListedHost, listEvents, listHosts } from "./listing.ts";
import { DEFAULT_LIMIT, type HostQuery, hostQuery } from "./query.ts";
import type { MonitorView } from "./view.ts";

const RECENT_EVENTS = 10;

function linkTo({ q, state, offset, limit }: HostQuery): string {
  return href("", { q, state, offset, limit: limit === DEFAULT_LIMIT ? 0 : limit });
}

function counts({ rows }: MonitorView, query: HostQuery): string {
  const cards = STATES.map((state) => {
    const chosen = state === query.state;
    const target = linkTo({ ...query, state: chosen ? undefined : state, offset: 0 });
    const current = chosen ? ' aria-current="true"' : "";
    return `<a id="${state}" class="${state}" href="${target}"${current}>
      <b>${formatCount(rows.count(state))}</b> ${LABELS[state]}</a>`;
  });
  return `<nav class="counts" aria-label="Hosts by state">${cards.join("")}</nav>`;
}

function row(listed: ListedHost, now: number): string {
  const { host, lastSeen, state } = listed;
  return `<tr id="row-${escape(host)}"><td class="${state}">${LABELS[state]}</td>
    <td class="host">${hostLink(host)} <small>${notes(listed, now)}</small></td>
    <td>${
    lastSeen === null ? "never" : relativeTime(Math.min(Date.parse(lastSeen), now), now)
  }</td></tr>`;
}

function table(
  { hosts, total, offset, limit }: HostListing,
  query: HostQuery,
  now: number,
): string {
  if (hosts.length === 0) {
    const narrowed = query.q || query.state || offset > 0;
    return `<p>${narrowed ? 'No host matches. <a href="?">Show all</a>' : "No beats yet."}</p>`;
  }
  const link = (id: string, text: string, offset: number): string =>
    `<a id="${id}" href="${linkTo({ ...query, offset })}">${text}</a>`;
  const end = offset + hosts.length;
  return `<table class="card">
      <thead><tr><th>State</th><th>Host</th><th>Last heard</th></tr></thead>
      <tbody>${hosts.map((host) => row(host, now)).join("")}</tbody>
    </table>
    <nav class="pages" aria-label="Pages">
      <span>${formatCount(offset + 1)}–${formatCount(end)} of ${formatCount(total)}</span>
      ${offset > 0 ? link("previous", "Previous", Math.max(0, offset - limit)) : ""}
      ${end < total ? link("next", "Next", end) : ""}
    </nav>`;
}

function delivery({ notifier }: MonitorView, now: number): string {
  if (!notifier) return "No webhook is set, so alerts go only to the log.";
  const { origin, format, delivered, lastDelivered, queued, dropped } = notifier.status;
  const last = lastDelivered === null ? "" : ` (the last ${relativeTime(lastDelivered, now)})`;
  return `Webhook: ${escape(origin)}, as ${escape(format)}. Alerts: ${formatCount(delivered)}
    delivered${last}, ${formatCount(queued)} waiting, ${formatCount(dropped)} dropped.`;
}

function footer(monitor: MonitorView, now: number): string {
  const { counts, rejections, lossClock, log } = monitor;
  const reasons = Object.entries(rejections.counts).filter(([, count]) => count > 0)
    .map(([reason, count]) => `${formatCount(count)} ${reason}`);
  const lost = lossClock.lost > 0 ? ` Lost: about ${formatCount(lossClock.lost)}.` : "";
  const unlogged = log.dropped > 0 ? `<p>Log lines dropped: ${formatCount(log.dropped)}.</p>` : "";
  return `<footer><p id="delivery">${delivery(monitor, now)}</p>
    <p>Beats: ${formatCount(counts.beats)}. Rejected: ${reasons.join(", ") || "none"}.${lost}</p>
    ${unlogged}
    <p>JSON: <a href="api/hosts">hosts</a>, <a href="api/events">events</a> ·
      <a href="metrics">Metrics</a></p></footer>`;
}

export async function statusPage(monitor: MonitorView, parameters: URLSearchParams): Promise<Page> {
  const query = hostQuery(parameters);
  const listing = await listHosts(monitor.rows, query);
  const { events } = await listEvents(monitor.history, { offset: 0, limit: RECENT_EVENTS });
  const [down, now] = [monitor.rows.count("down"), monitor.clock.wall()];
  return {
    title: `${down > 0 ? `${formatCount(down)} down · ` : ""}Heartbeat`,
    body: `<div id="summary" data-live>${counts(monitor, query)}</div>
<form role="search">
  <input type="search" name="q" value="${escape(query.q)}" placeholder="Name or address"
    aria-label="Filter by name or address">
  ${query.state ? `<input type="hidden" name="state" value="${query.state}">` : ""}
  <button>Filter</button>
</form>
<main id="hosts" data-live>${table(listing, query, now)}
  <section id="events"><h2>Recent events</h2>${eventList(events)}</section>
  ${footer(monitor, now)}</main>`,
  };
}
