import type { AlertOptions } from "../alerts/alert_options.ts";
import type { MonitorEvent } from "../hosts/events.ts";

export const DEFAULT_MAX_HOSTS = 1_000_000;

/** A monitor that is running, as {@linkcode MonitorOptions.onStart} gets it. */
export interface RunningMonitor {
  /**
   * Replaces the lists that are given, and leaves the other. A host that is no longer expected is
   * retired. If it throws, nothing has changed.
   *
   * @throws {RangeError} If a name or a key is not valid, or there are no keys or more than 8.
   * @throws {TypeError} If `lists` has any other property.
   * @throws {Error} If the monitor has stopped.
   */
  update(lists: Pick<MonitorOptions, "expect" | "keys">): void;
}

/** Options for {@linkcode runMonitor}. Every duration is in seconds. */
export interface MonitorOptions extends AlertOptions {
  /** Takes each event. If it throws, the monitor stops and rejects with that error. */
  onEvent(event: MonitorEvent): void;
  /**
   * Takes each warning about trouble that the monitor survives.
   *
   * @default {console.warn}
   */
  onWarning?(message: string): void;
  /** Takes the monitor once it is bound, just before the `listening` event. */
  onStart?(monitor: RunningMonitor): void;
  /** Stops the monitor. */
  signal?: AbortSignal;
  /**
   * The address to listen on.
   *
   * @default Every interface, IPv4 and IPv6
   */
  hostname?: string;
  /**
   * The UDP port, or 0 for any that is free.
   *
   * @default {43278}
   */
  port?: number;
  /**
   * The silence after which a host is down, unless it sends a timeout of its own.
   *
   * @default {15}
   */
  timeout?: number;
  /**
   * The time between `report` events.
   *
   * @default {20}
   */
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
  /**
   * How many timely beats in a row bring a down host up.
   *
   * @default {1}
   */
  recover?: number;
  /**
   * Forgets a host that has been down this long, unless it is expected.
   *
   * @default Never
   */
  forgetAfter?: number;
  /**
   * New hosts past this many are refused.
   *
   * @default {1000000}
   */
  maxHosts?: number;
}
