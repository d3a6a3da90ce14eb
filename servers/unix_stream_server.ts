import type { AddressFamily, SocketPath, UnixAddress } from "./runtime/address.ts";
import type { ListeningSocket } from "./sockets/stream_listener.ts";
import type { StreamSocket } from "./streams/stream_socket.ts";
import { TCPServer } from "./tcp_server.ts";

/**
 * A server on a Unix stream socket that handles one request at a time. It replaces a leftover
 * socket file that nobody listens on, and removes its own socket file when it closes.
 */
export class UnixStreamServer extends TCPServer<
  StreamSocket,
  UnixAddress<"unix">,
  ListeningSocket<UnixAddress<"unix">>,
  SocketPath
> {
  /** The address is a path. */
  static override addressFamily: AddressFamily = "unix";
}
