import { type Address, formatAddress } from "../runtime/address.ts";
import { type Logger, logWarning } from "../runtime/log.ts";
import { ignore } from "../runtime/promises.ts";
import type { BoundSocket } from "./bound_socket.ts";
import { DatagramEndpoint, type Packets } from "./datagram_socket.ts";
import { reword } from "../runtime/faults.ts";
import { bindOverStaleFile } from "./socket_file.ts";
import { StreamListener } from "./stream_listener.ts";
import { UnixPackets } from "./unix_packets.ts";

/** The settings of a server that bear on its socket. */
export interface BindSettings {
  readonly requestQueueSize: number;
  readonly allowReuseAddress: boolean;
  readonly allowReusePort: boolean;
  readonly tls: { cert: string; key: string } | null;
  readonly maxPacketSize?: number;
  readonly logger: Logger;
}

/** Opens the socket for `address`. An error keeps its class, and names the address. */
export function bind(address: Address, settings: BindSettings): BoundSocket {
  try {
    checkSupport(address, settings);
    startSignalHandling();
    if ("path" in address) return bindOverStaleFile(address.path, () => open(address, settings));
    return open(address, settings);
  } catch (error) {
    if (error instanceof Error) {
      const inUse = error instanceof Deno.errors.AddrInUse;
      const cause = inUse ? "another server is listening on it (address in use)" : error.message;
      reword(error, `Cannot bind ${formatAddress(address)}: ${cause}`);
    }
    throw error;
  }
}

/** The settings that `bind` has used for good. A change to any other still holds, or is moot. */
export function settingsUsedBy({ transport }: Address): (keyof BindSettings)[] {
  if (transport === "tcp") return ["tls", "allowReusePort", "requestQueueSize"];
  if (transport === "udp") return ["tls", "allowReusePort", "allowReuseAddress"];
  return ["tls", "allowReusePort"];
}

function checkSupport({ transport }: Address, { tls, allowReusePort }: BindSettings): void {
  if (transport !== "tcp" && (tls || allowReusePort)) {
    throw new TypeError(`${tls ? "tls" : "allowReusePort"} is only for TCP servers`);
  }
  const datagrams = transport === "udp" || transport === "unixpacket";
  // Asking Deno for `reusePort` without the flag would end the process.
  if ((datagrams || allowReusePort) && typeof Deno.listenDatagram !== "function") {
    throw new Deno.errors.NotSupported(
      `${datagrams ? "a datagram server" : "allowReusePort"} needs Deno's --unstable-net flag, ` +
        'or "unstable": ["net"] in your deno.json',
    );
  }
}

let handlingSignals = Deno.build.os === "windows";

/**
 * Deno sets up its signal handling half a second after it starts, and panics if it has no descriptor
 * left by then, as can happen to a server that restarts under load. A listener has it set up now.
 */
function startSignalHandling(): void {
  if (handlingSignals) return;
  handlingSignals = true;
  Deno.addSignalListener("SIGWINCH", ignore);
  Deno.removeSignalListener("SIGWINCH", ignore);
}

function open(address: Address, settings: BindSettings): BoundSocket {
  const endpoint = (packets: Packets): BoundSocket =>
    new DatagramEndpoint(packets, () => settings.maxPacketSize!);
  switch (address.transport) {
    case "tcp": {
      const options = {
        ...address,
        transport: address.transport,
        tcpBacklog: settings.requestQueueSize,
        reusePort: settings.allowReusePort,
      };
      const { tls } = settings;
      return new StreamListener(
        tls ? Deno.listenTls({ ...options, cert: tls.cert, key: tls.key }) : Deno.listen(options),
      );
    }
    case "unix":
      return new StreamListener(Deno.listen({ transport: "unix", path: address.path }));
    case "udp": {
      const reuseAddress = settings.allowReuseAddress;
      const conn = Deno.listenDatagram({ ...address, transport: "udp", reuseAddress });
      return endpoint(conn as Deno.DatagramConn & Packets);
    }
    case "unixpacket": {
      const conn = Deno.listenDatagram({ transport: "unixpacket", path: address.path });
      return endpoint(new UnixPackets(conn, (message) => logWarning(settings.logger, message)));
    }
  }
}
