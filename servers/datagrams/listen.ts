import { openWithDescriptor } from "../native/find_socket.ts";
import type { RawSocket } from "../native/raw_socket.ts";
import type { Address } from "../runtime/address.ts";
import { logWarning } from "../runtime/log.ts";
import type { BindSettings } from "../sockets/bind.ts";
import { DatagramEndpoint } from "./datagram_socket.ts";
import { UdpPackets } from "./udp_packets.ts";
import { UnixPackets } from "./unix_packets.ts";

/** Opens the socket of a UDP or Unix datagram server. */
export function listenForDatagrams(address: Address, settings: BindSettings): DatagramEndpoint {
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
    if (raw && receiveBufferSize) sizeQueue(raw, receiveBufferSize, warn);
    const portable = "path" in address ? new UnixPackets(conn, warn) : new UdpPackets(conn);
    return new DatagramEndpoint(conn, portable, raw, () => settings.maxPacketSize);
  } catch (error) {
    conn.close();
    raw?.release();
    throw error;
  }
}

/** Sets the size of the kernel's receive buffer, and warns if the kernel grants less. */
function sizeQueue(raw: RawSocket, bytes: number, warn: (message: string) => void): void {
  raw.set("SO_RCVBUF", bytes);
  // The kernel reports double what it granted, to allow for its own bookkeeping.
  const granted = raw.get("SO_RCVBUF") / 2;
  if (granted >= bytes) return;
  warn(
    `The kernel gave ${granted} bytes of a receiveBufferSize of ${bytes}. ` +
      `To allow them all: sysctl net.core.rmem_max=${bytes}`,
  );
}
