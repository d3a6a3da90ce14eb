import { type Address, formatAddress } from "../runtime/address.ts";
import { reword } from "../runtime/faults.ts";
import { ignore } from "../runtime/promises.ts";
import { bindOverStaleFile } from "./socket_file.ts";
import type { ListenerSettings } from "./stream_listener.ts";

/** The server settings that affect its socket. */
export interface BindSettings extends ListenerSettings {
  readonly requestQueueSize: number;
  readonly allowReuseAddress: boolean;
  readonly allowReusePort: boolean;
  readonly tls: { cert: string; key: string } | null;
  readonly maxPacketSize: number;
  readonly receiveBufferSize?: number | null;
}

/**
 * Calls `open` to create a socket at `address`, replacing a stale Unix socket file if necessary. An
 * error is rethrown with the same class, and with the address added to its message.
 */
export function bind<Socket>(address: Address, open: () => Socket): Socket {
  try {
    startSignalHandling();
    return "path" in address ? bindOverStaleFile(address.path, open) : open();
  } catch (error) {
    if (error instanceof Error) {
      const inUse = error instanceof Deno.errors.AddrInUse;
      const cause = inUse ? "another server is listening on it (address in use)" : error.message;
      reword(error, `Cannot bind ${formatAddress(address)}: ${cause}`);
    }
    throw error;
  }
}

/**
 * Returns the names of the settings that are applied when this kind of socket is bound. A later
 * change would not reach the socket, so the server makes these settings read-only after binding.
 */
export function settingsUsedBy({ transport }: Address): (keyof BindSettings)[] {
  const own: Record<typeof transport, (keyof BindSettings)[]> = {
    tcp: ["requestQueueSize", "keepAlive"],
    udp: ["allowReuseAddress", "receiveBufferSize"],
    unix: [],
    unixpacket: ["receiveBufferSize"],
  };
  return ["tls", "allowReusePort", ...own[transport]];
}

/** Throws if a setting cannot work on this kind of socket, or needs a flag that is missing. */
export function checkSupport({ transport }: Address, settings: BindSettings): void {
  const { tls, allowReusePort, keepAlive, receiveBufferSize } = settings;
  if (transport !== "tcp" && (tls || allowReusePort || typeof keepAlive === "number")) {
    const setting = tls ? "tls" : allowReusePort ? "allowReusePort" : "keepAlive in seconds";
    const advice = setting === "allowReusePort" ? ". To use several cores, take Threading" : "";
    throw new TypeError(`${setting} is only for TCP servers${advice}`);
  }
  if (transport === "unixpacket" && receiveBufferSize) {
    throw new TypeError(
      "receiveBufferSize is only for UDP servers. Linux takes the length of a Unix socket's " +
        "queue from net.unix.max_dgram_qlen",
    );
  }
  const datagrams = transport === "udp" || transport === "unixpacket";
  // Deno defines `listenDatagram` only under `--unstable-net`, so it serves as a test for that
  // flag. Asking Deno for `reusePort` without the flag would end the process.
  if ((datagrams || allowReusePort) && typeof Deno.listenDatagram !== "function") {
    throw new Deno.errors.NotSupported(
      `${datagrams ? "a datagram server" : "allowReusePort"} needs Deno's --unstable-net flag, ` +
        'or "unstable": ["net"] in your deno.json',
    );
  }
}

/**
 * Makes Deno set up its signal handling now. Deno otherwise starts listening for SIGUSR1 half a
 * second after it starts, and panics if no file descriptor is free then. That can happen to a
 * server that restarts under load.
 */
function startSignalHandling(): void {
  if (Deno.build.os === "windows") return;
  Deno.addSignalListener("SIGUSR1", ignore);
  Deno.removeSignalListener("SIGUSR1", ignore);
}
