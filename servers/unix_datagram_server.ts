import type { AddressFamily, SocketPath, UnixAddress } from "./runtime/address.ts";
import { UDPServer } from "./udp_server.ts";

/**
 * A server on a Unix datagram socket that handles one datagram at a time. It treats its socket file
 * as `UnixStreamServer` does, and needs `--unstable-net`.
 */
export class UnixDatagramServer extends UDPServer<UnixAddress<"unixpacket">, SocketPath> {
  /** The address is a path. */
  static override addressFamily: AddressFamily = "unix";
}
