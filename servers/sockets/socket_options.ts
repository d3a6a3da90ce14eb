/** The settings for which Deno has no call, and which therefore need `--allow-ffi`. */

import type { RawSocket } from "../native/raw_socket.ts";

/** A peer is given up after this many unanswered probes, spread over the idle time again. */
const PROBES = 3;

/** Sizes the kernel's queue, and warns if the kernel gives less. */
export function setReceiveBufferSize(
  raw: RawSocket,
  bytes: number,
  warn: (message: string) => void,
): void {
  raw.set("SO_RCVBUF", bytes);
  // The kernel reports double what it granted, to allow for its own bookkeeping.
  const granted = raw.get("SO_RCVBUF") / 2;
  if (granted >= bytes) return;
  warn(
    `The kernel gave ${granted} bytes of a receiveBufferSize of ${bytes}. ` +
      `To allow them all: sysctl net.core.rmem_max=${bytes}`,
  );
}

/** Turns keep-alive on for a listener, whose connections inherit it with its times. */
export function setKeepAlive(raw: RawSocket, idleSeconds: number | boolean): void {
  raw.set("SO_KEEPALIVE", 1);
  if (typeof idleSeconds !== "number") return;
  raw.set("TCP_KEEPIDLE", idleSeconds);
  raw.set("TCP_KEEPINTVL", Math.ceil(idleSeconds / PROBES));
  raw.set("TCP_KEEPCNT", PROBES);
}
