import type { AlertOptions } from "../alerts/alert_options.ts";
import type { MonitorEvent } from "../hosts/events.ts";

export const DEFAULT_MAX_HOSTS = 1_000_000;

/** A monitor that is running, as {@linkcode MonitorOptions.onStart} gets it. */
export interface RunningMonitor {
  /**
   * Replaces the lists that are given, and leaves the other. A host that is no longer expected is
   * retired. If either list is bad, it throws and changes nothing.
   */
  update(lists: Pick<MonitorOptions, "expect" | "keys">): void;
}

/** Options for {@linkcode runMonitor}. Every duration is in seconds. */
export interface MonitorOptions extends AlertOptions {
  /** Takes each event. If it throws, the monitor stops and rejects with that error. */
  onEvent(event: MonitorEvent): void;
  /** Takes trouble that the monitor outlives. The default is `console.warn`. */
  onWarning?(message: string): void;
  /** Takes the monitor once it is bound, just before the `listening` event. */
  onStart?(monitor: RunningMonitor): void;
  /** Stops the monitor. */
  signal?: AbortSignal;
  /** Where to take beats. The default is every interface, IPv4 and IPv6. */
  hostname?: string;
  /** The UDP port, or 0 for any that is free. The default is 43278. */
  port?: number;
  /** The silence after which a host is down, unless it gives its own. The default is 15. */
  timeout?: number;
  /** The time between reports. The default is 20. */
  checkPeriod?: number;
  /** Reads packets in up to this many Web Workers, and not on the event loop. */
  threads?: number;
  /** Names and addresses of hosts that go down even if they never beat. */
  expect?: readonly string[];
  /** The path of a SQLite file that carries hosts, history and alerts over a restart. */
  state?: string;
  /** Counts only beats that are signed with one of these: up to 8, of 32 characters or more. */
  keys?: readonly string[];
  /** Serves the status page, the API and the metrics: on loopback, unless `hostname` is given. */
  http?: { hostname?: string; port: number };
  /** How many timely beats in a row bring a down host up. The default is 1. */
  recover?: number;
  /** Drops a host that has been down this long, unless it is expected. The default is never. */
  forgetAfter?: number;
  /** New hosts past this many are refused. The default is 1,000,000. */
  maxHosts?: number;
}
