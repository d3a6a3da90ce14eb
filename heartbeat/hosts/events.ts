/** The monitor has bound its sockets. It is always the first event. */
export interface ListeningEvent {
  /** The kind of event. */
  event: "listening";
  /** When it happened, in ISO 8601. */
  time: string;
  /** The address that takes beats. */
  hostname: string;
  /** The UDP port that takes beats. */
  port: number;
  /** The port of the HTTP view, if there is one. */
  httpPort?: number;
  /** The scheme, host and port of the webhook, if there is one. */
  webhook?: string;
}

/** The verdict on a host has changed. */
export interface HostEvent {
  /**
   * `new`: first heard. `down`: silent for the time-out. `up`: back from down or away. `away`:
   * announced a pause. `left`: asked to be forgotten, was down for too long, or was retired.
   */
  event: "new" | "down" | "up" | "away" | "left";
  /** When it happened, in ISO 8601. */
  time: string;
  /** The host's name in lower case, or its IP address if it gives no name. */
  host: string;
  /** Where its last packet came from, or `null` for an expected host that was never heard. */
  address: string | null;
  /** When its last packet came, in ISO 8601, or `null` likewise. */
  lastSeen: string | null;
  /** Only on `up`: the seconds for which the host was silent. */
  silentFor?: number;
}

/** The summary that is given once every check period. */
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

/** Whatever a monitor has to tell: the objects that `--json` prints. */
export type MonitorEvent = ListeningEvent | HostEvent | ReportEvent;
