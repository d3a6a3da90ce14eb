import type { AddressFamily, SocketPath, UnixAddress } from "./runtime/address.ts";
import { UDPServer } from "./udp_server.ts";

/**
 * A server on a Unix datagram socket that handles one datagram at a time. It replaces a leftover
 * socket file that nobody listens on, and removes its own socket file when it closes. It needs
 * `--unstable-net`.
 */
export class UnixDatagramServer extends UDPServer<UnixAddress<"unixpacket">, SocketPath> {
  /** The address is a path. */
  static override addressFamily: AddressFamily = "unix";
}
