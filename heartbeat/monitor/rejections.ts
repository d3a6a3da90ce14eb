import type { Refusal } from "../hosts/table.ts";
import type { PacketFault } from "../protocol/packet.ts";

export type Rejection = PacketFault | Refusal;

/** What an operator has to mend. Junk is only counted, and a full table has its own warning. */
const KEY_TROUBLE: Rejection[] = ["unsigned", "bad_signature", "replayed", "clock_skew"];

/** Counts the packets that did not count, and warns of them without flooding the log. */
export class Rejections {
  readonly counts: Record<Rejection, number> = {
    malformed: 0,
    unsigned: 0,
    bad_signature: 0,
    replayed: 0,
    clock_skew: 0,
    table_full: 0,
  };
  readonly #maxHosts: number;
  readonly #warn: (message: string) => void;
  /** For each reason, the last sender rejected since the last report. */
  readonly #lastSenders = new Map<Rejection, string>();

  constructor(maxHosts: number, warn: (message: string) => void) {
    this.#maxHosts = maxHosts;
    this.#warn = warn;
  }

  add(reason: Rejection, address: string): void {
    if (KEY_TROUBLE.includes(reason)) this.#lastSenders.set(reason, address);
    if (this.counts[reason]++ > 0 || reason !== "table_full") return;
    this.#warn(
      `The table is full at ${this.#maxHosts} hosts, so new ones are refused: raise --max-hosts`,
    );
  }

  report(): void {
    for (const [reason, address] of this.#lastSenders) {
      this.#warn(`Rejected as ${reason}: ${this.counts[reason]} so far, the last from ${address}`);
    }
    this.#lastSenders.clear();
  }
}
