import type { HostAndPort, InetAddress, SocketType } from "./runtime/address.ts";
import { wholeNumber } from "./runtime/rules.ts";
import type { HandlerClass } from "./lifecycle/run_handler.ts";
import { defineSettings } from "./settings/settings.ts";
import type {
  DatagramEndpoint,
  DatagramRequest,
  DatagramSocket,
} from "./sockets/datagram_socket.ts";
import { TCPServer, type TCPServerOptions } from "./tcp_server.ts";

/** The settings of a datagram server, as constructor options. */
export interface UDPServerOptions extends TCPServerOptions {
  /** The most bytes in a datagram. A longer one goes to `handleError`, and to no handler. */
  maxPacketSize?: number;
}

/** The server keeps one buffer of `maxPacketSize`. No kernel passes a datagram as long as this. */
const LARGEST_PACKET = 16 * 1024 * 1024;

/**
 * A UDP server that handles one datagram at a time. It needs `--unstable-net`.
 *
 * @example
 * ```ts no-eval
 * import { DatagramRequestHandler, UDPServer } from "@socketserver/core";
 *
 * class Echo extends DatagramRequestHandler {
 *   override async handle(): Promise<void> {
 *     await this.wfile.write(this.packet);
 *   }
 * }
 *
 * await using server = new UDPServer(["localhost", 9999], Echo);
 * await server.serveForever();
 * ```
 */
export class UDPServer<Address = InetAddress<"udp">, Given = HostAndPort>
  extends TCPServer<DatagramRequest, Address, DatagramSocket, Given> {
  /** Requests are single packets. */
  static override readonly socketType: SocketType = "datagram";
  /** The default of `maxPacketSize`. */
  static maxPacketSize: number = 65535;

  static {
    defineSettings(this, { maxPacketSize: wholeNumber(1, LARGEST_PACKET) });
  }

  /** The most bytes in a datagram. A longer one goes to `handleError`, and to no handler. */
  declare maxPacketSize: number;

  /** Binds, or throws and leaves nothing open. A boolean for `options` is `bindAndActivate`. */
  constructor(
    serverAddress: NoInfer<Given>,
    RequestHandlerClass: HandlerClass<DatagramRequest>,
    options?: UDPServerOptions | boolean,
  ) {
    super(serverAddress, RequestHandlerClass, options);
  }

  /** Hook: receives the datagram that is waiting. */
  override getRequest(): [DatagramRequest, Address] | Promise<[DatagramRequest, Address]> {
    return (this.socket as DatagramEndpoint).receive() as Promise<[DatagramRequest, Address]>;
  }

  /** Hook: a datagram holds nothing that needs closing. */
  override closeRequest(_request: DatagramRequest): void | Promise<void> {}
}
