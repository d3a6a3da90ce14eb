/** Selects a range of hosts or of events, for the monitor's API and web pages. */
import { eventOf, isoTime } from "../hosts/change.ts";
import type { HostEvent } from "../hosts/events.ts";
import type { ReadonlyHistory } from "../hosts/history.ts";
import { type Host, LISTED, type ReadonlyRows, type State, STATES } from "../hosts/rows.ts";
import { Pacer } from "./pacer.ts";
import type { EventQuery, HostQuery, Paging } from "./query.ts";
import { BoundedHeap } from "./bounded_heap.ts";

export interface ListedHost extends Pick<HostEvent, "host" | "address" | "lastSeen"> {
  state: State;
  expected: boolean;
  /**
   * The time, in ISO 8601, until which the host has announced that it will send no beats. It is
   * present only for a host in the state `away`.
   */
  dueBack?: string;
  /** The host's own timeout in seconds, if it has one. */
  timeout?: number;
}

interface Page extends Paging {
  /** How many items match, across all pages. */
  total: number;
}

export type HostListing = Page & { hosts: ListedHost[] };
export type EventListing = Page & { events: HostEvent[] };

/**
 * Each item in the heap of `listHosts` is one integer. The low `ROW_BITS` bits hold a host's row,
 * and the bits above them hold the index of its state in `STATES`. Storing that index in the item
 * keeps the heap ordered if the host's state changes during the scan.
 */
const ROW_BITS = 28;
const ROW_MASK = (1 << ROW_BITS) - 1;

export function describe(host: Host): ListedHost {
  const { name, address, lastSeen, state, listing, dueBack, timeoutMs } = host;
  return {
    host: name,
    address,
    lastSeen: isoTime(lastSeen),
    state,
    expected: listing === LISTED,
    ...state === "away" && { dueBack: new Date(dueBack).toISOString() },
    ...timeoutMs > 0 && { timeout: Math.round(timeoutMs) / 1000 },
  };
}

/** Lists hosts by state, worst first, and then by name. A bounded heap avoids sorting them all. */
export async function listHosts(rows: ReadonlyRows, query: HostQuery): Promise<HostListing> {
  const { offset, limit } = query;
  const { names, addresses, end } = rows;
  const part = new TextEncoder().encode(query.q);
  const wanted = query.state && STATES.indexOf(query.state);
  const best = new BoundedHeap(
    offset < end ? Math.min(offset + limit, end) : 0,
    (a, b) => (a >> ROW_BITS) - (b >> ROW_BITS) || names.compare(a & ROW_MASK, b & ROW_MASK),
  );
  const pacer = new Pacer();
  let total = 0;
  for (let row = 0; row < end; row++) {
    if (pacer.step()) await pacer.pause();
    const rank = rows.rankOf(row);
    if (rank < 0 || rank !== (wanted ?? rank)) continue;
    if (part.length > 0 && !names.includes(row, part) && !addresses.includes(row, part)) continue;
    total++;
    best.offer(rank << ROW_BITS | row);
  }

  const hosts: ListedHost[] = [];
  while (best.size > offset) {
    if (pacer.step()) await pacer.pause();
    const host = rows.get(best.takeLargest() & ROW_MASK);
    // The host may have left or changed state while the scan was paused.
    if (host && host.state === (query.state ?? host.state)) hosts.push(describe(host));
  }
  return { total, offset, limit, hosts: hosts.reverse() };
}

/** Lists events, newest first. */
export async function listEvents(
  history: ReadonlyHistory,
  { host, offset, limit }: EventQuery,
): Promise<EventListing> {
  const { first, end } = history;
  const events: HostEvent[] = [];
  const pacer = new Pacer();
  let total = host ? 0 : Math.min(offset, end - first);
  for (let id = end - 1 - total; id >= history.first && (host || events.length < limit); id--) {
    const matches = !host || history.isAbout(id, host);
    if (matches && total++ >= offset && events.length < limit) {
      events.push(eventOf(history.get(id)));
    }
    if (pacer.step()) await pacer.pause();
  }
  return { total: host ? total : end - first, offset, limit, events };
}
