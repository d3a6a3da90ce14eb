/** Finds one page of hosts, for the API and the status page. */
import { setTimeout as delay } from "node:timers/promises";
import { describe, type State, STATES } from "../hosts/table.ts";
import type { MonitorView } from "./view.ts";

export interface Query {
  /** Part of a name or an address, in lower case. */
  q: string;
  state?: State;
  offset: number;
  limit: number;
}

export type ListedHost = ReturnType<typeof describe> & { state: State; expected: boolean };

export interface Listing {
  /** How many hosts match, on all pages. */
  total: number;
  offset: number;
  limit: number;
  hosts: ListedHost[];
}

export const DEFAULT_LIMIT = 100;
const MAX_LIMIT = 1000;
/** Hosts searched before the beats get their turn. */
const SLICE = 2000;

/** @throws {RangeError} If a parameter cannot be used. */
export function parseQuery(parameters: URLSearchParams): Query {
  function count(name: string, fallback: number, min: number, max: number): number {
    const text = parameters.get(name) || String(fallback);
    if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
    throw new RangeError(`Cannot use ${name} "${text}": give a whole number from ${min} to ${max}`);
  }
  const state = (parameters.get("state") || undefined) as State | undefined;
  if (state && !STATES.includes(state)) {
    throw new RangeError(`Cannot use state "${state}": give one of ${STATES.join(", ")}`);
  }
  return {
    q: (parameters.get("q") ?? "").trim().toLowerCase(),
    state,
    offset: count("offset", 0, 0, 1e9),
    limit: count("limit", DEFAULT_LIMIT, 1, MAX_LIMIT),
  };
}

/** Lists the worst state first, and within a state those who came into it first. */
export async function listHosts(table: MonitorView["table"], query: Query): Promise<Listing> {
  const { q, offset, limit } = query;
  const groups = (query.state ? [query.state] : STATES).map((state) => table.inState(state));
  const hosts: ListedHost[] = [];
  let [seen, matched] = [0, 0];
  for (const group of groups) {
    for (const host of group) {
      if (!q && hosts.length === limit) break;
      const matches = host.name.includes(q) || host.address?.includes(q);
      if (matches && matched++ >= offset && hosts.length < limit) {
        hosts.push({ ...describe(host), state: host.state, expected: table.expected.has(host) });
      }
      if (++seen % SLICE === 0) await delay(0);
    }
  }
  const total = q ? matched : groups.reduce((sum, group) => sum + group.size, 0);
  return { total, offset, limit, hosts };
}
