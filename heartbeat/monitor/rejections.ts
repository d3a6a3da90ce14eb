import type { Refusal } from "../hosts/table.ts";
import { formatDuration } from "../protocol/duration.ts";
import { NAME_RULE } from "../protocol/host_name.ts";
import {
  MAX_AWAY_SECONDS,
  MAX_PACKET_BYTES,
  MAX_TIMEOUT_SECONDS,
  type PacketFault,
} from "../protocol/packet.ts";

export type Rejection = PacketFault | Refusal;

export interface RejectedPacket {
  kind: Rejection;
  address: string;
  /**
   * For a signed packet whose timestamp is no later than the last one accepted for its host: the
   * host's name, and the difference between the two timestamps.
   */
  lag?: { host: string; ms: number };
}

/**
 * The explanation of each kind of rejection. The explanations never quote the packet, because
 * anybody can send a packet and could then write to the log.
 */
const CAUSES: Record<Rejection, string> = {
  no_beat: `it is not UTF-8 text of up to ${MAX_PACKET_BYTES} bytes that begins with the word PyHB`,
  bad_field: "each field has to be key=value, with no space in it, and be given once",
  bad_name: NAME_RULE,
  bad_away: `away= takes seconds with no unit, up to ${MAX_AWAY_SECONDS}`,
  bad_timeout: `timeout= takes seconds with no unit, from 0.001 to ${MAX_TIMEOUT_SECONDS}`,
  bad_leave: "leave= takes only 1, and cannot go with away=",
  no_stamp: "a signed beat needs name=, and time= in whole Unix milliseconds",
  unsigned: "it has no signature; give the client --key-file",
  bad_signature: "none of the monitor's keys signed it, or sig= is not its last field",
  replayed: "its time= is no later than that of the host's last beat",
  stamp_ahead: "its time= is no later than that of the host's last beat, which was signed with a " +
    "clock ahead of the monitor's",
  clock_skew: "its time=, in Unix milliseconds, is more than a day from the monitor's clock",
  table_full: "the table is full, so new hosts are refused; raise --max-hosts",
};
/**
 * The kinds of rejection that are logged only the first time. A port scan causes `no_beat` without
 * end, and reaching `--max-hosts` does the same with `table_full`, so further log lines would add
 * nothing.
 */
const LOGGED_ONCE: Rejection[] = ["no_beat", "table_full"];

/**
 * Counts and logs rejected packets. The first of each kind is logged at once. Unless the kind is in
 * `LOGGED_ONCE`, later packets are summarised by `report`, in one line for each kind.
 */
export class Rejections {
  readonly counts = {
    malformed: 0,
    unsigned: 0,
    bad_signature: 0,
    replayed: 0,
    clock_skew: 0,
    table_full: 0,
  };
  readonly #warn: (message: string) => void;
  /**
   * For each kind of rejection, the number of packets, and the latest packet if it has not been
   * logged yet. The entry of a kind in `LOGGED_ONCE` is not updated after its first packet.
   */
  readonly #kinds = new Map<Rejection, { count: number; unreported?: RejectedPacket }>();

  /**
   * The last packet that was rejected since the previous call of `check`, with two exceptions that
   * do not suggest that a host's beats are failing: the kind `no_beat`, which port scans cause, and
   * packets for which `isDuplicate` is true.
   */
  #latest?: RejectedPacket;
  /**
   * The rejections that `check` has taken from `#latest` since it last found that a beat had been
   * accepted. `packet` is the latest of them. `from` and `to` are the times of the first and last
   * calls of `check` that took one, and not the times at which the packets arrived.
   */
  #streak?: { packet: RejectedPacket; from: number; to: number };
  #accepted = 0;

  constructor(warn: (message: string) => void) {
    this.#warn = warn;
  }

  add(packet: RejectedPacket): void {
    const { kind, address } = packet;
    this.counts[this.#reasonFor(kind)]++;
    if (kind !== "no_beat" && !isDuplicate(packet)) this.#latest = packet;
    const seen = this.#kinds.get(kind);
    if (!seen) {
      this.#kinds.set(kind, { count: 1 });
      this.#warn(
        `Rejected a packet from ${address} as ${this.#reasonFor(kind)}: ${causeOf(packet)}`,
      );
    } else if (!LOGGED_ONCE.includes(kind)) {
      seen.count++;
      seen.unreported = packet;
    }
  }

  /**
   * Describes the current run of rejections with no accepted beat, as of the last call of `check`,
   * or is undefined if there is no such run. `address` and `cause` are those of the run's latest
   * packet. `spanMs` is the time between the first and last calls of `check` that added to the run.
   *
   * Rejections of the kind `no_beat` and duplicates do not count. Nor does a rejection that falls
   * between the same two calls of `check` as an accepted beat, even if it came after the beat.
   */
  get sinceLastBeat(): { address: string; cause: string; spanMs: number } | undefined {
    if (!this.#streak) return undefined;
    const { packet, from, to } = this.#streak;
    return { address: packet.address, cause: CAUSES[packet.kind], spanMs: to - from };
  }

  /**
   * Updates `sinceLastBeat`. `accepted` is the total number of accepted beats. Comparing it with
   * the previous total shows whether a beat has been accepted, without adding work to each beat.
   */
  check(accepted: number, now: number): void {
    if (accepted !== this.#accepted) this.#streak = undefined;
    else if (this.#latest) {
      this.#streak = { packet: this.#latest, from: this.#streak?.from ?? now, to: now };
    }
    this.#accepted = accepted;
    this.#latest = undefined;
  }

  report(): void {
    for (const [kind, { count, unreported }] of this.#kinds) {
      if (!unreported) continue;
      this.#kinds.set(kind, { count });
      this.#warn(
        `Rejected as ${
          this.#reasonFor(kind)
        }: ${count} so far, the last from ${unreported.address}: ` +
          causeOf(unreported),
      );
    }
  }

  /**
   * Returns the key in `counts` for `kind`, which also labels the rejection in the log and the
   * metrics. `stamp_ahead` counts as `replayed`. The other kinds with no key of their own are
   * syntax errors, and share the key `malformed`.
   */
  #reasonFor(kind: Rejection): keyof Rejections["counts"] {
    if (kind === "stamp_ahead") return "replayed";
    return kind in this.counts ? kind as keyof Rejections["counts"] : "malformed";
  }
}

/**
 * Whether a packet is probably a beat that the network duplicated or reordered. That is assumed if
 * its `lag` is under a second. A longer lag suggests instead that the host's clock was set back.
 */
function isDuplicate({ lag }: RejectedPacket): boolean {
  return lag !== undefined && lag.ms < 1000;
}

function causeOf(packet: RejectedPacket): string {
  const { kind, lag } = packet;
  if (!lag || isDuplicate(packet)) return CAUSES[kind];
  return `${CAUSES[kind]}. If the clock of ${lag.host} has been set back, its beats will be ` +
    `rejected for another ${formatDuration(lag.ms / 1000)}`;
}
