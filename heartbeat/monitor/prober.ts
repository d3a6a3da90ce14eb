import { TICK_MS } from "../hosts/clock.ts";
import type { Sample } from "../hosts/loss_aware_clock.ts";

/** A probe is a secret, and the two ends of the time that it stands for. */
const SECRET_BYTES = 16;
const PROBE_BYTES = SECRET_BYTES + 2 * Float64Array.BYTES_PER_ELEMENT;
const PROBES_PER_TICK = 25;
/** Fewer packets in a row than this fill no queue, so a small fleet is never probed. */
const MIN_SPACING = 16;
/** A longer time with no packet read is a break: either none came, or the monitor was held up. */
const GAP_MS = 2;
/** A break in which this many packets were due may have filled the queue. */
const RISKY_PACKETS = 64;

/**
 * Measures loss by packets that the monitor sends to itself. They wait in the same queue as the
 * beats, and are dropped with them. A probe counts as lost only when a later one has arrived, so a
 * firewall that stops them all does not pass for deafness.
 */
export class Prober {
  readonly #send: (probe: Uint8Array) => void;
  readonly #now: () => number;
  readonly #secret = crypto.getRandomValues(new Uint8Array(SECRET_BYTES));
  /** Milliseconds of being busy: in all, up to the last probe sent, and to the last received. */
  #busy = 0;
  #sentUpTo = 0;
  #receivedUpTo = 0;
  #receivedMs = 0;
  #lostMs = 0;
  #lastPacketAt = -Infinity;
  #untilProbe = MIN_SPACING;
  #taken = 0;
  #takenLastTick = 0;

  constructor(send: (probe: Uint8Array) => void, now: () => number = () => performance.now()) {
    this.#send = send;
    this.#now = now;
  }

  take(packet: Uint8Array): boolean {
    if (packet.length === PROBE_BYTES && this.#secret.every((byte, i) => byte === packet[i])) {
      this.#receive(packet);
      return true;
    }
    const now = this.#now();
    const waited = Math.min(now - this.#lastPacketAt, 2 * TICK_MS);
    this.#lastPacketAt = now;
    this.#taken++;
    if (waited <= GAP_MS) {
      this.#busy += waited;
      if (--this.#untilProbe <= 0) this.#probe();
    } else if (waited / TICK_MS * this.#takenLastTick >= RISKY_PACKETS) {
      // Linux frees the queue's room in large steps, so one that overflowed is still full now.
      this.#busy += waited;
      this.#probe();
    } else {
      this.#untilProbe = MIN_SPACING;
    }
    return false;
  }

  sample(): Sample {
    const taken = this.#takenLastTick = this.#taken;
    // Only a further probe can show that the last was lost.
    if (this.#receivedUpTo < this.#sentUpTo) this.#probe();
    const lost = this.#lostMs > 0 ? Math.max(1, taken) * this.#lostMs / this.#receivedMs : 0;
    this.#taken = this.#receivedMs = this.#lostMs = 0;
    return { lost, total: lost + taken };
  }

  #probe(): void {
    const probe = new Uint8Array(PROBE_BYTES);
    probe.set(this.#secret);
    // However coarse the clock, a probe stands for some time.
    this.#busy = Math.max(this.#busy, this.#sentUpTo + 0.1);
    new Float64Array(probe.buffer, SECRET_BYTES).set([this.#sentUpTo, this.#busy]);
    this.#sentUpTo = this.#busy;
    // At even steps the probes could keep time with the emptying of the queue.
    const spacing = Math.max(MIN_SPACING, this.#takenLastTick / PROBES_PER_TICK);
    this.#untilProbe = spacing * (0.5 + Math.random());
    this.#send(probe);
  }

  #receive(probe: Uint8Array): void {
    const [from, to] = new Float64Array(probe.slice(SECRET_BYTES).buffer);
    if (from < this.#receivedUpTo) return;
    this.#lostMs += from - this.#receivedUpTo;
    this.#receivedMs += to - from;
    this.#receivedUpTo = to;
  }
}
