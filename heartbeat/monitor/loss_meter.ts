/** Measures how many packets the kernel drops before the monitor can read them. */
import type { UDPServer } from "../../mod.ts";
import type { Sample } from "../hosts/loss_aware_clock.ts";
import { formatEndpoint } from "../protocol/endpoint.ts";
import { Prober } from "./prober.ts";

export interface LossMeter {
  /**
   * Counts a received packet. Returns true if the packet is not a beat but a probe, which is a
   * packet that the meter has sent to its own socket to test for loss.
   */
  take(packet: Uint8Array): boolean;
  /**
   * Returns how many packets have reached the socket since the last call, and how many of those
   * were dropped. The monitor calls this method each time that it looks for overdue hosts, so that
   * it can allow for the beats that were lost meanwhile.
   */
  sample(): Sample;
}

/**
 * For each wildcard address, the destinations to try when the socket sends a probe to itself. The
 * later ones are fallbacks, because Windows refuses to send to the wildcard address.
 */
const OWN_ADDRESSES: Record<string, string[] | undefined> = {
  "0.0.0.0": ["0.0.0.0", "127.0.0.1"],
  "::": ["::", "::1", "::ffff:127.0.0.1"],
};

/**
 * Returns a loss meter for the server's socket. The meter reads the kernel's drop counter if the
 * socket exposes that counter, which is possible only through FFI. Otherwise the meter estimates
 * the loss with probe packets, which the socket sends to itself.
 */
export function meterFor(server: UDPServer, onWarning: (message: string) => void): LossMeter {
  const { socket, serverAddress: { hostname, port } } = server;
  if (socket.drops !== null) return new DropCounter(() => socket.drops);
  const targets = (OWN_ADDRESSES[hostname] ?? [hostname]).filter((hostname) => {
    const host = formatEndpoint({ hostname, port });
    return Deno.permissions.querySync({ name: "net", host }).state === "granted";
  });
  let hasWarned = false;
  return new Prober(async (probe) => {
    while (targets.length > 0) {
      const [target] = targets;
      if (await socket.sendto(probe, [target, port]).then(() => true, () => false)) return;
      // Keep the last target even though it failed, because the failure may be temporary.
      if (targets.length === 1) return;
      if (targets[0] === target) targets.shift();
    }
    if (hasWarned) return;
    hasWarned = true;
    onWarning(
      "Cannot tell whether beats are being lost: " +
        `add ${formatEndpoint({ hostname, port })} to --allow-net, so that it can probe itself`,
    );
  });
}

export class DropCounter implements LossMeter {
  readonly #drops: () => number | null;
  #dropped = 0;
  #taken = 0;

  constructor(drops: () => number | null) {
    this.#drops = drops;
  }

  take(): boolean {
    this.#taken++;
    return false;
  }

  sample(): Sample {
    const dropped = this.#drops() ?? this.#dropped;
    // `>>> 0` keeps the difference correct when the kernel's 32-bit counter wraps around.
    const lost = dropped - this.#dropped >>> 0;
    const total = lost + this.#taken;
    [this.#dropped, this.#taken] = [dropped, 0];
    return { lost, total };
  }
}
