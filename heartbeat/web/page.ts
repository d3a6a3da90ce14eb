/** The status page: one document, with nothing to fetch but itself. */
import { formatDuration } from "../protocol/duration.ts";
import { DEFAULT_LIMIT, type ListedHost, type Listing, type Query } from "./listing.ts";
import { SCRIPT, STYLE } from "./page_assets.ts";
import { type State, STATES } from "../hosts/table.ts";
import type { MonitorView } from "./view.ts";

/** A shape and a word for each state, so that colour is never the only sign. */
const LABELS: Record<State, string> = {
  down: "✕ Down",
  waiting: "○ Waiting",
  away: "◐ Away",
  up: "✓ Up",
};

function escape(text: string): string {
  return text.replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

/** `Intl` would do it too, after loading its tables while the beats wait. */
function grouped(count: number): string {
  return String(count).replace(/\B(?=(\d{3})+$)/g, ",");
}

/** The link to a query. It is relative, so that it works behind a proxy. */
function href({ q, state, offset, limit }: Query): string {
  const given = Object.entries({ q, state, offset, limit: limit === DEFAULT_LIMIT ? 0 : limit })
    .filter(([, value]) => value).map(([name, value]) => [name, String(value)]);
  return escape(`?${new URLSearchParams(given)}`);
}

function counts({ table }: MonitorView, query: Query): string {
  const cards = STATES.map((state) => {
    const chosen = state === query.state;
    const target = href({ ...query, state: chosen ? undefined : state, offset: 0 });
    return `<a id="${state}" class="${state}" href="${target}"${
      chosen ? ' aria-current="true"' : ""
    }>
      <b>${grouped(table.inState(state).size)}</b> ${LABELS[state]}</a>`;
  });
  return `<nav class="counts" aria-label="Hosts by state">${cards.join("")}</nav>`;
}

function row({ host, address, lastSeen, state, expected }: ListedHost, now: number): string {
  const notes = [address !== host && address, expected && "expected"].filter(Boolean).join(" · ");
  const heard = lastSeen === null ? "never" : `<time datetime="${lastSeen}" title="${lastSeen}">` +
    `${formatDuration((now - Date.parse(lastSeen)) / 1000)} ago</time>`;
  return `<tr><td class="${state}">${LABELS[state]}</td>
    <td class="host"><bdi>${escape(host)}</bdi> <small>${escape(notes)}</small></td>
    <td>${heard}</td></tr>`;
}

function hosts({ hosts, total, offset, limit }: Listing, query: Query, now: number): string {
  if (hosts.length === 0) {
    const narrowed = query.q || query.state || offset > 0;
    return `<p>${narrowed ? 'No host matches. <a href="?">Show all</a>' : "No beats yet."}</p>`;
  }
  const link = (id: string, text: string, offset: number) =>
    `<a id="${id}" href="${href({ ...query, offset })}">${text}</a>`;
  const end = offset + hosts.length;
  return `<table>
      <thead><tr><th>State</th><th>Host</th><th>Last heard</th></tr></thead>
      <tbody>${hosts.map((host) => row(host, now)).join("")}</tbody>
    </table>
    <nav class="pages" aria-label="Pages">
      <span>${grouped(offset + 1)}–${grouped(end)} of ${grouped(total)}</span>
      ${offset > 0 ? link("previous", "Previous", Math.max(0, offset - limit)) : ""}
      ${end < total ? link("next", "Next", end) : ""}
    </nav>`;
}

function footer({ counts, rejected }: MonitorView): string {
  const reasons = Object.entries(rejected).filter(([, count]) => count > 0)
    .map(([reason, count]) => `${grouped(count)} ${reason}`);
  return `<footer>Beats: ${grouped(counts.beats)}. Rejected: ${reasons.join(", ") || "none"}.
    <a href="api/hosts">JSON</a> · <a href="metrics">Metrics</a></footer>`;
}

/** `nonce` marks the one script that the response's security policy lets run. */
export function renderPage(
  monitor: MonitorView,
  query: Query,
  listing: Listing,
  nonce: string,
): string {
  const down = monitor.table.inState("down").size;
  return `<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${down > 0 ? `${grouped(down)} down · ` : ""}Heartbeat</title>
<link rel="icon" href="data:,">
<style>${STYLE}</style>
<h1>Heartbeat</h1>
<p id="stale" role="alert" hidden>The monitor does not answer. This page is out of date.</p>
<div id="summary">${counts(monitor, query)}</div>
<form role="search">
  <input type="search" name="q" value="${escape(query.q)}" placeholder="Name or address"
    aria-label="Filter by name or address">
  ${query.state ? `<input type="hidden" name="state" value="${query.state}">` : ""}
  <button>Filter</button>
</form>
<main id="hosts">${hosts(listing, query, monitor.clock.wall())}${footer(monitor)}</main>
<script nonce="${nonce}">${SCRIPT}</script>
</html>`;
}
