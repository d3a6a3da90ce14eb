import { TICK_MS } from "../hosts/clock.ts";
import type { Sample } from "../hosts/loss_aware_clock.ts";

/**
 * A probe packet starts with a random secret of this size, which distinguishes the probe from a
 * beat (a heartbeat packet from a host). Two numbers follow: the values of `Prober.#busy` at the
 * previous probe and at this one.
 */
const SECRET_BYTES = 16;
const PROBE_BYTES = SECRET_BYTES + 2 * Float64Array.BYTES_PER_ELEMENT;
/**
 * Under steady heavy traffic, about this many probes are sent in each tick. A tick is the time
 * between two calls of `Prober.sample`, normally `TICK_MS`.
 */
const PROBES_PER_TICK = 25;
/**
 * A burst is a run of packets that arrive at most `GAP_MS` apart. Its first probe is normally sent
 * after this many packets, and its later probes are on average at least this many packets apart. A
 * burst of fewer packets cannot fill the receive buffer, so the light traffic of a small fleet
 * needs no probes.
 */
const MIN_SPACING = 16;
/**
 * A wait between two packets that is longer than this is a gap, which ends a burst. Either no
 * packet arrived in that time, or the monitor was blocked.
 */
const GAP_MS = 2;
/**
 * If the last tick's packet rate predicts at least this many packets during a gap, the receive
 * buffer may have overflowed.
 */
const RISKY_PACKETS = 64;

/**
 * Estimates packet loss from probes that the monitor sends to its own socket. Probes share the
 * receive buffer with the beats, so they are dropped when beats are. A probe counts as lost only
 * once a later probe arrives, so a firewall that blocks all probes is not mistaken for loss.
 *
 * Each probe represents the time spent receiving packets since the previous probe. The ratio of
 * lost to received packets is estimated as the ratio of the time that lost probes represent to the
 * time that received probes represent.
 */
export class Prober {
  readonly #send: (probe: Uint8Array) => void;
  readonly #now: () => number;
  readonly #secret = crypto.getRandomValues(new Uint8Array(SECRET_BYTES));
  /**
   * The total milliseconds spent receiving bursts of packets, including the gaps in which the
   * receive buffer may have overflowed.
   */
  #busy = 0;
  /** The value of `#busy` when the latest probe was sent. */
  #sentUpTo = 0;
  /** The value that `#busy` had when the most recently received probe was sent. */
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
    // A probe counts as lost only once a later probe arrives. So if the latest probe has not
    // arrived, send another.
    if (this.#receivedUpTo < this.#sentUpTo) this.#probe();
    const lost = this.#lostMs > 0 ? Math.max(1, taken) * this.#lostMs / this.#receivedMs : 0;
    this.#taken = this.#receivedMs = this.#lostMs = 0;
    return { lost, total: lost + taken };
  }

  #probe(): void {
    const probe = new Uint8Array(PROBE_BYTES);
    probe.set(this.#secret);
    // Make each probe represent at least 0.1 ms, so that its loss counts even if the clock is too
    // coarse to have advanced since the previous probe.
    this.#busy = Math.max(this.#busy, this.#sentUpTo + 0.1);
    new Float64Array(probe.buffer, SECRET_BYTES).set([this.#sentUpTo, this.#busy]);
    this.#sentUpTo = this.#busy;
    // The spacing is random, so that probes cannot synchronise with the draining of the buffer and
    // always arrive when it has room.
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
