/** Finds out how many packets the kernel throws away before the monitor has read them. */
import type { UDPServer } from "../../mod.ts";
import type { Sample } from "../hosts/loss_aware_clock.ts";
import { formatEndpoint } from "../protocol/endpoint.ts";
import { Prober } from "./prober.ts";

export interface LossMeter {
  /** Takes each packet that was read, and tells whether it was the meter's own. */
  take(packet: Uint8Array): boolean;
  /** What came since the last call, in packets. Due at every tick. */
  sample(): Sample;
}

/** Where a socket on every interface can reach itself. Windows refuses the first of each. */
const OWN_ADDRESSES: Record<string, string[] | undefined> = {
  "0.0.0.0": ["0.0.0.0", "127.0.0.1"],
  "::": ["::", "::1", "::ffff:127.0.0.1"],
};

/** With FFI the kernel's own count can be read. Without it there are only probes. */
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
      // The last is kept, since its failure may pass.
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
    const lost = dropped - this.#dropped >>> 0;
    const total = lost + this.#taken;
    [this.#dropped, this.#taken] = [dropped, 0];
    return { lost, total };
  }
}
