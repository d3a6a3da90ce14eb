import { openWithDescriptor } from "../native/find_socket.ts";
import { type Address, formatAddress, type InetAddress } from "../runtime/address.ts";
import { reword } from "../runtime/faults.ts";
import { type Logger, logWarning } from "../runtime/log.ts";
import { ignore } from "../runtime/promises.ts";
import type { BoundSocket } from "./bound_socket.ts";
import { DatagramEndpoint } from "./datagram_socket.ts";
import { bindOverStaleFile } from "./socket_file.ts";
import { setKeepAlive, setReceiveBufferSize } from "./socket_options.ts";
import { type ListenerSettings, StreamListener } from "./stream_listener.ts";
import { UdpPackets } from "./udp_packets.ts";
import { UnixPackets } from "./unix_packets.ts";

/** The settings of a server that bear on its socket. */
export interface BindSettings extends ListenerSettings {
  readonly requestQueueSize: number;
  readonly allowReuseAddress: boolean;
  readonly allowReusePort: boolean;
  readonly tls: { cert: string; key: string } | null;
  readonly maxPacketSize?: number;
  readonly receiveBufferSize?: number | null;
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
  const own: Record<typeof transport, (keyof BindSettings)[]> = {
    tcp: ["requestQueueSize", "keepAlive"],
    udp: ["allowReuseAddress", "receiveBufferSize"],
    unix: [],
    unixpacket: ["receiveBufferSize"],
  };
  return ["tls", "allowReusePort", ...own[transport]];
}

function checkSupport({ transport }: Address, settings: BindSettings): void {
  const { tls, allowReusePort, keepAlive, receiveBufferSize } = settings;
  if (transport !== "tcp" && (tls || allowReusePort || typeof keepAlive === "number")) {
    const setting = tls ? "tls" : allowReusePort ? "allowReusePort" : "keepAlive in seconds";
    throw new TypeError(`${setting} is only for TCP servers`);
  }
  if (transport === "unixpacket" && receiveBufferSize) {
    throw new TypeError(
      "receiveBufferSize is only for UDP servers. Linux takes the length of a Unix socket's " +
        "queue from net.unix.max_dgram_qlen",
    );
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
 * Deno sets up its signal handling half a second after it starts, and panics if no descriptor is
 * left by then, as can happen to a server that restarts under load. A listener has it set up now.
 */
function startSignalHandling(): void {
  if (handlingSignals) return;
  handlingSignals = true;
  Deno.addSignalListener("SIGWINCH", ignore);
  Deno.removeSignalListener("SIGWINCH", ignore);
}

function open(address: Address, settings: BindSettings): BoundSocket {
  switch (address.transport) {
    case "tcp":
      return new StreamListener(listenOnTcp(address, settings), settings);
    case "unix":
      return new StreamListener(Deno.listen({ transport: "unix", path: address.path }), settings);
    case "udp":
    case "unixpacket":
      return listenForDatagrams(address, settings);
  }
}

function listenOnTcp({ hostname, port }: InetAddress, settings: BindSettings): Deno.Listener {
  const { tls, keepAlive, requestQueueSize: tcpBacklog, allowReusePort: reusePort } = settings;
  if (reusePort && !["linux", "android"].includes(Deno.build.os)) {
    logWarning(settings.logger, "allowReusePort does nothing here: Deno sets it only on Linux");
  }
  const options = { hostname, port, tcpBacklog, reusePort };
  const listen = (): Deno.Listener =>
    tls ? Deno.listenTls({ ...options, cert: tls.cert, key: tls.key }) : Deno.listen(options);
  const timed = typeof keepAlive === "number";
  // Deno can turn keep-alive on for a plain connection, but not for one with TLS.
  if (!timed && !(tls && keepAlive)) return listen();
  const [listener, raw] = openWithDescriptor(listen, timed ? "keepAlive in seconds" : undefined);
  try {
    if (raw) setKeepAlive(raw, keepAlive);
  } catch (error) {
    listener.close();
    throw error;
  } finally {
    raw?.release();
  }
  return listener;
}

function listenForDatagrams(address: Address, settings: BindSettings): BoundSocket {
  const { allowReuseAddress: reuseAddress, receiveBufferSize } = settings;
  const warn = (message: string): void => logWarning(settings.logger, message);
  const listen = (): Deno.DatagramConn =>
    "path" in address
      ? Deno.listenDatagram({ transport: "unixpacket", path: address.path })
      : Deno.listenDatagram({ ...address, transport: "udp", reuseAddress });
  const [conn, raw] = openWithDescriptor(
    listen,
    receiveBufferSize ? "receiveBufferSize" : undefined,
  );
  try {
    if (raw && receiveBufferSize) setReceiveBufferSize(raw, receiveBufferSize, warn);
    const portable = "path" in address ? new UnixPackets(conn, warn) : new UdpPackets(conn);
    return new DatagramEndpoint({ conn, portable, raw }, () => settings.maxPacketSize!);
  } catch (error) {
    conn.close();
    raw?.release();
    throw error;
  }
}
