/** Parses a request's query parameters. An invalid parameter causes a `RangeError`. */
import { type State, STATES } from "../hosts/rows.ts";
import { canonicalName } from "../protocol/host_name.ts";

export interface Paging {
  offset: number;
  limit: number;
}

export interface HostQuery extends Paging {
  /** The text to search for in each host's name and address, in lower case. */
  q: string;
  state?: State;
}

export interface EventQuery extends Paging {
  /** The canonical name of the host whose events are wanted. */
  host?: string;
}

export const DEFAULT_LIMIT = 100;
const MAX_LIMIT = 1000;

export function wholeNumber(
  parameters: URLSearchParams,
  name: string,
  { fallback, min, max }: Record<"fallback" | "min" | "max", number>,
): number {
  const text = parameters.get(name) || String(fallback);
  if (/^\d+$/.test(text) && Number(text) >= min && Number(text) <= max) return Number(text);
  throw new RangeError(`Cannot use ${name} "${text}": give a whole number from ${min} to ${max}`);
}

function paging(parameters: URLSearchParams): Paging {
  return {
    offset: wholeNumber(parameters, "offset", { fallback: 0, min: 0, max: 1e9 }),
    limit: wholeNumber(parameters, "limit", { fallback: DEFAULT_LIMIT, min: 1, max: MAX_LIMIT }),
  };
}

export function hostName(parameters: URLSearchParams, name: string): string | undefined {
  return canonicalName((parameters.get(name) ?? "").trim()) || undefined;
}

export function hostQuery(parameters: URLSearchParams): HostQuery {
  const state = (parameters.get("state") || undefined) as State | undefined;
  if (state && !STATES.includes(state)) {
    throw new RangeError(`Cannot use state "${state}": give one of ${STATES.join(", ")}`);
  }
  return { q: (parameters.get("q") ?? "").trim().toLowerCase(), state, ...paging(parameters) };
}

export function eventQuery(parameters: URLSearchParams): EventQuery {
  return { host: hostName(parameters, "host"), ...paging(parameters) };
}
