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
   * The maximum size of a datagram, in bytes. A longer datagram is reported to `handleError`, and
   * no handler runs for it.
   *
   * @default {65535}
   */
  maxPacketSize?: number;
  /**
   * The size in bytes of the kernel's UDP receive buffer, or `null` for the kernel's default.
   * Setting a size needs `--allow-ffi`.
   *
   * @default {null}
   */
  receiveBufferSize?: number | null;
}

/**
 * The upper limit of `maxPacketSize`, which is bounded because the server allocates a buffer of
 * that size. No kernel delivers a datagram of 16 MiB.
 */
const LARGEST_PACKET = 16 * 1024 * 1024;

/**
 * The range of `receiveBufferSize`. The kernel doubles the value, and the result must fit in 31
 * bits.
 */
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

  /**
   * The maximum size of a datagram, in bytes. A longer datagram is reported to `handleError`, and
   * no handler runs for it.
   */
  declare maxPacketSize: number;
  /**
   * The size in bytes of the kernel's UDP receive buffer, or `null` for the kernel's default.
   * Setting a size needs `--allow-ffi`.
   */
  declare receiveBufferSize: number | null;

  /**
   * Binds the socket, unless the option `bindAndActivate` is false. If binding fails, nothing is
   * left open. A boolean for `options` is short for `{ bindAndActivate }`.
   *
   * @throws {TypeError | RangeError} If the handler class, the address or a setting cannot be used.
   * @throws {Deno.errors.AddrInUse} If the address is in use. Deno's other errors are rethrown too.
   * @throws {Deno.errors.NotSupported} If the socket needs `--unstable-net`, and the flag is off.
   */
  constructor(
    serverAddress: NoInfer<Given>,
    RequestHandlerClass: HandlerClass<DatagramRequest>,
    options?: UDPServerOptions | boolean,
  ) {
    super(serverAddress, RequestHandlerClass, options);
  }

  /**
   * Joins a multicast group until the server closes. Bind the server to `""`, or to `"::"` for
   * IPv6, because a socket bound to one unicast address does not receive a group's datagrams.
   * `networkInterface` is a name or an address, or for IPv6 an index. If it is omitted, the kernel
   * picks an interface. Joining also turns on multicast loopback, so this machine receives what the
   * server sends to a group.
   *
   * @throws {TypeError} If `group` is not a multicast address, or the bound address would not
   * receive the group's datagrams.
   * @throws {Error} If there is no such interface, or the kernel refuses.
   */
  async joinMulticast(group: string, networkInterface?: string | number): Promise<void> {
    Lifecycle.of(this).requirePrefetcher("join a group");
    await (this.socket as DatagramEndpoint).joinMulticast(group, networkInterface);
  }

  /** Hook: receives the waiting datagram. A slow override delays every other datagram. */
  override getRequest(): [DatagramRequest, Address] | Promise<[DatagramRequest, Address]> {
    return (this.socket as DatagramEndpoint).receive() as Promise<[DatagramRequest, Address]>;
  }

  /** Hook: does nothing by default, because a datagram has no connection to close. */
  override closeRequest(_request: DatagramRequest): void | Promise<void> {}
}
