import type { Refusal } from "../hosts/table.ts";
import { NAME_RULE } from "../protocol/host_name.ts";
import {
  MAX_AWAY_SECONDS,
  MAX_PACKET_BYTES,
  MAX_TIMEOUT_SECONDS,
  type PacketFault,
} from "../protocol/packet.ts";

export type Rejection = PacketFault | Refusal;

/** None quotes the packet, which is anybody's text. */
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
  clock_skew: "its time=, in Unix milliseconds, is more than a day from the monitor's clock",
  table_full: "the table is full, so new hosts are refused; raise --max-hosts",
};
/** A port scan or a full table goes on and on, and the first line has said it all. */
const TOLD_ONCE: Rejection[] = ["no_beat", "table_full"];

/**
 * Counts the packets that did not count. It warns of the first of each kind at once, and of later
 * ones in one line for each kind at a report.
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
  /** `untold` is the last sender since the kind was last told of. */
  readonly #kinds = new Map<Rejection, { count: number; untold?: string }>();

  constructor(warn: (message: string) => void) {
    this.#warn = warn;
  }

  add(kind: Rejection, address: string): void {
    this.counts[this.#reasonFor(kind)]++;
    const seen = this.#kinds.get(kind);
    if (!seen) {
      this.#kinds.set(kind, { count: 1 });
      this.#warn(`Rejected a packet from ${address} as ${this.#reasonFor(kind)}: ${CAUSES[kind]}`);
    } else if (!TOLD_ONCE.includes(kind)) {
      seen.count++;
      seen.untold = address;
    }
  }

  report(): void {
    for (const [kind, { count, untold }] of this.#kinds) {
      if (!untold) continue;
      this.#kinds.set(kind, { count });
      this.#warn(
        `Rejected as ${this.#reasonFor(kind)}: ${count} so far, the last from ${untold}: ` +
          CAUSES[kind],
      );
    }
  }

  /** The metrics have one reason for every fault of form. */
  #reasonFor(kind: Rejection): keyof Rejections["counts"] {
    return kind in this.counts ? kind as keyof Rejections["counts"] : "malformed";
  }
}
