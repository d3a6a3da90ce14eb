import type { HostEvent } from "./events.ts";
import type { State } from "./rows.ts";

/** The internal record of a host's change of state. Times are Unix milliseconds, or 0 for none. */
export interface Change {
  event: HostEvent["event"];
  time: number;
  host: string;
  address: string | null;
  lastSeen: number;
  /** On `up`, how long the host was silent. */
  silentMs: number;
  /** The host's state before the change. */
  before: State;
}

/**
 * The state that each event leads to. The state for `left` applies only to a host on the list of
 * expected hosts, which the monitor goes on waiting for. Any other host that leaves is forgotten.
 */
export const STATE_AFTER: Record<Change["event"], State> = {
  new: "up",
  up: "up",
  down: "down",
  away: "away",
  left: "waiting",
};

/**
 * Caches the last result of `isoTime`. Formatting a date is slow, and a large fleet has many events
 * in the same millisecond.
 */
let latest = { time: 0, text: null as string | null };

export function isoTime(time: number): string | null {
  if (time === 0) return null;
  if (time !== latest.time) latest = { time, text: new Date(time).toISOString() };
  return latest.text;
}

/** Converts a `Change` into the public event that the log, the API and the webhook show. */
export function eventOf({ event, time, host, address, lastSeen, silentMs }: Change): HostEvent {
  const fields = { event, time: isoTime(time)!, host, address, lastSeen: isoTime(lastSeen) };
  return event === "up" ? { ...fields, silentFor: Math.round(silentMs) / 1000 } : fields;
}
