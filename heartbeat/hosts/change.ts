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

export function isoTime(time: number): string | null {
  return time === 0 ? null : new Date(time).toISOString();
}

/** The change as it is told to others. */
export function eventOf({ event, time, host, address, lastSeen, silentMs }: Change): HostEvent {
  const now = new Date(time).toISOString();
  const told = {
    event,
    time: now,
    host,
    address,
    lastSeen: lastSeen === time ? now : isoTime(lastSeen),
  };
  return event === "up" ? { ...told, silentFor: Math.round(silentMs) / 1000 } : told;
}
