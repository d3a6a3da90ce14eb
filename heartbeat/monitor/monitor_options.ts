import type { AlertOptions } from "../alerts/alert_options.ts";
import type { MonitorEvent } from "../hosts/events.ts";

export const DEFAULT_MAX_HOSTS = 1_000_000;

/** A running monitor, which {@linkcode MonitorOptions.onStart} receives. */
export interface RunningMonitor {
  /**
   * Replaces the expected hosts, the keys or both. A host that is no longer expected is forgotten,
   * unless it beats again. If this method throws, nothing has changed.
   *
   * @throws {RangeError} If a name or a key is not valid, or `keys` is empty or has more than 8.
   * @throws {TypeError} If `lists` has any other property.
   * @throws {Error} If the monitor has stopped.
   */
  update(lists: Pick<MonitorOptions, "expect" | "keys">): void;
}

/** Options for {@linkcode runMonitor}. Every duration is in seconds. */
export interface MonitorOptions extends AlertOptions {
  /**
   * Called with each event. If this function throws, the monitor stops, and `runMonitor` rejects
   * with that error.
   */
  onEvent(event: MonitorEvent): void;
  /**
   * Called with each warning about a problem that does not stop the monitor.
   *
   * @default {console.warn}
   */
  onWarning?(message: string): void;
  /** Called once the sockets are bound, just before the `listening` event. */
  onStart?(monitor: RunningMonitor): void;
  /** Aborting this signal stops the monitor. */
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
   * The time between `report` events, which are the periodic summaries passed to `onEvent`.
   *
   * @default {20}
   */
  checkPeriod?: number;
  /** Decodes and verifies packets in up to this many Web Workers, instead of on the main thread. */
  threads?: number;
  /** The names and addresses of expected hosts, which are reported down even if they never beat. */
  expect?: readonly string[];
  /** The path of a SQLite file that keeps hosts, history and undelivered alerts across restarts. */
  state?: string;
  /**
   * Accepts only beats signed with one of these keys. There may be at most 8 keys, and each must
   * have at least 32 characters.
   */
  keys?: readonly string[];
  /**
   * Serves the status page, the API and the metrics, on loopback unless `http.hostname` is given.
   */
  http?: { hostname?: string; port: number };
  /**
   * How many beats in a row mark a down host as up again. The count restarts whenever the host is
   * silent for longer than its timeout.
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
   * The most hosts to keep. Once there are this many, beats from new hosts are rejected. The
   * hosts in `expect` count towards this number, but are added even if they exceed it.
   *
   * @default {1000000}
   */
  maxHosts?: number;
}
