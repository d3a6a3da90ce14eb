import { Lifecycle } from "./lifecycle/lifecycle.ts";
import type { HandlerClass } from "./lifecycle/handler_class.ts";
import type { HostAndPort, InetAddress, SocketType } from "./runtime/address.ts";
import { type Rule, wholeNumber } from "./runtime/rules.ts";
import { defineSettings } from "./settings/settings.ts";
import type {
  DatagramEndpoint,
  DatagramRequest,
  DatagramServerSocket,
} from "./datagrams/datagram_socket.ts";
import { TCPServer, type TCPServerOptions } from "./tcp_server.ts";

/** The settings of a datagram server, as constructor options. */
export interface UDPServerOptions extends TCPServerOptions {
  /**
   * The most bytes in a datagram. A longer one goes to `handleError`, and to no handler.
   *
   * @default {65535}
   */
  maxPacketSize?: number;
  /**
   * The bytes of the kernel's queue for UDP, or `null` for its default. Needs `--allow-ffi`.
   *
   * @default {null}
   */
  receiveBufferSize?: number | null;
}

/** The server keeps one buffer of `maxPacketSize`. No kernel passes a datagram as long as this. */
const LARGEST_PACKET = 16 * 1024 * 1024;

/** The kernel doubles the size, and keeps it in 31 bits. */
const BYTES = wholeNumber(1, 2 ** 30 - 1);
const BUFFER_SIZE: Rule = {
  expected: `${BYTES.expected}, or null`,
  accepts: (value) => value === null || BYTES.accepts(value),
};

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
  extends TCPServer<DatagramRequest, Address, DatagramServerSocket, Given> {
  /** Requests are single packets. */
  static override readonly socketType: SocketType = "datagram";
  /** The default of `maxPacketSize`. */
  static maxPacketSize: number = 65535;
  /** The default of `receiveBufferSize`. */
  static receiveBufferSize: number | null = null;

  static {
    defineSettings(this, {
      maxPacketSize: wholeNumber(1, LARGEST_PACKET),
      receiveBufferSize: BUFFER_SIZE,
    });
  }

  /** The most bytes in a datagram. A longer one goes to `handleError`, and to no handler. */
  declare maxPacketSize: number;
  /** The bytes of the kernel's queue for UDP, or `null` for its default. Needs `--allow-ffi`. */
  declare receiveBufferSize: number | null;

  /**
   * Binds. If that fails, nothing is left open. A boolean for `options` is `bindAndActivate`.
   *
   * @throws {TypeError | RangeError} If the handler class, the address or a setting cannot be used.
   * @throws {Deno.errors.AddrInUse} If another server listens there. Deno's other errors pass too.
   * @throws {Deno.errors.NotSupported} If it needs `--unstable-net`.
   */
  constructor(
    serverAddress: NoInfer<Given>,
    RequestHandlerClass: HandlerClass<DatagramRequest>,
    options?: UDPServerOptions | boolean,
  ) {
    super(serverAddress, RequestHandlerClass, options);
  }

  /**
   * Makes a UDP server receive a multicast group until it closes. Bind `""`, or `"::"` for IPv6.
   * The interface is a name or an address, or for IPv6 an index. With none, the kernel picks one.
   * Afterwards, this machine also hears what the server sends to a group.
   *
   * @throws {TypeError} If `group` is not a multicast address, or the bound address would not
   * receive it.
   * @throws {Error} If there is no such interface, or the kernel refuses.
   */
  async joinMulticast(group: string, networkInterface?: string | number): Promise<void> {
    Lifecycle.of(this).requirePrefetcher("join a group");
    await (this.socket as DatagramEndpoint).joinMulticast(group, networkInterface);
  }

  /** Hook: receives the datagram that is waiting. If it is slow, it holds up all the others. */
  override getRequest(): [DatagramRequest, Address] | Promise<[DatagramRequest, Address]> {
    return (this.socket as DatagramEndpoint).receive() as Promise<[DatagramRequest, Address]>;
  }

  /** Hook: a datagram holds nothing that needs closing. */
  override closeRequest(_request: DatagramRequest): void | Promise<void> {}
}
