import type { HostEvent } from "./events.ts";
import type { State } from "./rows.ts";

/** A change of verdict as the monitor keeps it. Times are Unix milliseconds, or 0 for none. */
export interface Change {
  event: HostEvent["event"];
  time: number;
  host: string;
  address: string | null;
  lastSeen: number;
  /** On `up`, how long the host was silent. */
  silentMs: number;
  before: State;
}

/** A host that has left is `waiting` if it stays in the table, as an expected one does. */
export const STATE_AFTER: Record<Change["event"], State> = {
  new: "up",
  up: "up",
  down: "down",
  away: "away",
  left: "waiting",
};

/** The events of a large fleet come many to the millisecond, and writing a date is slow. */
let latest = { time: 0, text: null as string | null };

export function isoTime(time: number): string | null {
  if (time === 0) return null;
  if (time !== latest.time) latest = { time, text: new Date(time).toISOString() };
  return latest.text;
}

/** The change as it is told to others. */
export function eventOf({ event, time, host, address, lastSeen, silentMs }: Change): HostEvent {
  const fields = { event, time: isoTime(time)!, host, address, lastSeen: isoTime(lastSeen) };
  return event === "up" ? { ...fields, silentFor: Math.round(silentMs) / 1000 } : fields;
}
