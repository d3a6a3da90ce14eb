import { TICK_MS } from "../hosts/clock.ts";
import type { Sample } from "../hosts/loss_aware_clock.ts";

/** A probe packet holds a random secret, then the start and end of the busy time that it covers. */
const SECRET_BYTES = 16;
const PROBE_BYTES = SECRET_BYTES + 2 * Float64Array.BYTES_PER_ELEMENT;
const PROBES_PER_TICK = 25;
/**
 * The fewest packets between probes. A shorter burst cannot fill the receive buffer, so a small
 * fleet is never probed.
 */
const MIN_SPACING = 16;
/** A longer wait between packets is a gap: either none arrived, or the monitor was blocked. */
const GAP_MS = 2;
/** If this many packets were expected during a gap, the receive buffer may have overflowed. */
const RISKY_PACKETS = 64;

/**
 * Estimates packet loss from probes that the monitor sends to its own socket. Probes share the
 * receive buffer with the beats, so they are dropped when beats are. A probe counts as lost only
 * once a later one arrives, so a firewall that blocks all probes is not mistaken for loss.
 */
export class Prober {
  readonly #send: (probe: Uint8Array) => void;
  readonly #now: () => number;
  readonly #secret = crypto.getRandomValues(new Uint8Array(SECRET_BYTES));
  /**
   * `#busy` is the total milliseconds spent receiving bursts of packets. The next two fields are
   * its values when the last sent probe and the last received probe were made.
   */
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
      // Probe at once. Linux frees buffer space in large steps, so a buffer that overflowed during
      // the gap is still full, and will drop the probe.
      this.#busy += waited;
      this.#probe();
    } else {
      this.#untilProbe = MIN_SPACING;
    }
    return false;
  }

  sample(): Sample {
    const taken = this.#takenLastTick = this.#taken;
    // Send another probe if one is outstanding, because only a later probe can show that it was
    // lost.
    if (this.#receivedUpTo < this.#sentUpTo) this.#probe();
    const lost = this.#lostMs > 0 ? Math.max(1, taken) * this.#lostMs / this.#receivedMs : 0;
    this.#taken = this.#receivedMs = this.#lostMs = 0;
    return { lost, total: lost + taken };
  }

  #probe(): void {
    const probe = new Uint8Array(PROBE_BYTES);
    probe.set(this.#secret);
    // Each probe covers at least 0.1 ms, so that its loss counts even with a coarse clock.
    this.#busy = Math.max(this.#busy, this.#sentUpTo + 0.1);
    new Float64Array(probe.buffer, SECRET_BYTES).set([this.#sentUpTo, this.#busy]);
    this.#sentUpTo = this.#busy;
    // The spacing is random, so that probes cannot fall into step with the draining of the buffer.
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
