/** The monitor has bound its sockets. This event always comes first. */
export interface ListeningEvent {
  /** The kind of event. */
  event: "listening";
  /** When it happened, in ISO 8601. */
  time: string;
  /** The address on which the monitor receives beats. */
  hostname: string;
  /** The UDP port on which the monitor receives beats. */
  port: number;
  /** The port of the status page and the API, if they are enabled. */
  httpPort?: number;
  /** The scheme, host and port of the webhook, if there is one. */
  webhook?: string;
}

/** A host has changed state. */
export interface HostEvent {
  /**
   * The kind of change:
   *
   * - `new`: the host's first beat, or its first since `left`, arrived. A host can be down or
   *   away before that beat, as when the monitor was told to expect the host. The event is then
   *   `up` instead.
   * - `down`: the host was silent for the timeout.
   * - `up`: the host is back after being down or away.
   * - `away`: a pause, in which no beats are expected, was announced for the host.
   * - `left`: the host asked to be forgotten, was down for too long, or was removed from the
   *   list of hosts that the monitor was told to expect.
   */
  event: "new" | "down" | "up" | "away" | "left";
  /** When it happened, in ISO 8601. */
  time: string;
  /** The host's name in lower case, or its IP address if it gives no name. */
  host: string;
  /** The source address of the packet that `lastSeen` refers to, or `null` if there is none. */
  address: string | null;
  /**
   * When the host was last heard, in ISO 8601, or `null` if it never was. Every accepted beat
   * counts. A packet that announces a pause or asks the monitor to forget the host can be sent from
   * any machine. Such a packet therefore counts only if it comes from the host's own address while
   * the host is not in an outage, or if it announces a pause for a previously unknown host.
   */
  lastSeen: string | null;
  /** Only on `up`: the seconds for which the host was silent. */
  silentFor?: number;
}

/** The summary of the hosts that the monitor emits at a regular interval. */
export interface ReportEvent {
  /** The kind of event. */
  event: "report";
  /** When it happened, in ISO 8601. */
  time: string;
  /** How many hosts are up. */
  alive: number;
  /** Every host that is down. */
  silent: string[];
}

/** Any event that a monitor emits. These are the objects that `--json` prints. */
export type MonitorEvent = ListeningEvent | HostEvent | ReportEvent;
