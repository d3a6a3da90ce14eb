import { BaseServer, type ServerOptions } from "./base_server.ts";
import { listenForDatagrams } from "./datagrams/listen.ts";
import { Lifecycle } from "./lifecycle/lifecycle.ts";
import type { HandlerClass } from "./lifecycle/handler_class.ts";
import { unwrap } from "./lifecycle/request_table.ts";
import { findDescriptor } from "./native/find_socket.ts";
import {
  type AddressFamily,
  familyOf,
  type HostAndPort,
  type InetAddress,
  parseAddress,
  type SocketAddress,
  type SocketType,
} from "./runtime/address.ts";
import { markHandled } from "./runtime/promises.ts";
import { BOOLEAN, check, type Rule, wholeNumber } from "./runtime/rules.ts";
import { defineSettings } from "./settings/settings.ts";
import { bind, type BindSettings, checkSupport, settingsUsedBy } from "./sockets/bind.ts";
import { listenForStreams } from "./sockets/listen.ts";
import { checkBalancers, PROXY_PROTOCOL } from "./sockets/proxy_protocol/balancers.ts";
import type { ListeningSocket, StreamListener } from "./sockets/stream_listener.ts";
import type { StreamSocket } from "./streams/stream_socket.ts";
import { TLS, type TlsSettings } from "./streams/tls/settings.ts";

/**
 * The settings of a server with a socket, as constructor options. They are read when the socket is
 * bound.
 */
export interface TCPServerOptions extends ServerOptions {
  /**
   * The TCP backlog: how many connections the kernel holds for the server to accept.
   *
   * @default {4096}
   */
  requestQueueSize?: number;
  /**
   * Sets `SO_REUSEADDR` for UDP. For TCP on Unix systems, Deno always sets that option.
   *
   * @default {false}
   */
  allowReuseAddress?: boolean;
  /**
   * Lets several servers share one TCP port, on Linux. Needs `--unstable-net`.
   *
   * @default {false}
   */
  allowReusePort?: boolean;
  /**
   * The TLS settings of a TCP server, or `null` for plain TCP.
   *
   * @default {null}
   */
  tls?: TlsSettings | null;
  /**
   * Whether TCP keep-alive is on. Linux starts probing a silent peer after two hours. A number
   * replaces the two hours with that many seconds, up to 32767, and needs `--allow-ffi`.
   *
   * @default {true}
   */
  keepAlive?: boolean | number;
  /**
   * The IP addresses and CIDR ranges of the load balancers that are trusted to report a client's
   * address. A connection from one of them must begin with a PROXY protocol header, and any other
   * peer is served as a direct client. `true` trusts every peer, and is only for a Unix socket,
   * whose peers have no address. With `null` or `false`, no header is read.
   *
   * @default {null}
   */
  proxyProtocol?: readonly string[] | boolean | null;
}

/** The idle time before keep-alive probes start. Linux limits `TCP_KEEPIDLE` to 32767 seconds. */
const IDLE_SECONDS = wholeNumber(1, 32767);

const KEEP_ALIVE: Rule = {
  expected: `true, false, or the idle seconds as ${IDLE_SECONDS.expected}`,
  accepts: (value) => BOOLEAN.accepts(value) || IDLE_SECONDS.accepts(value),
};

const FAMILY: Rule = {
  expected: '"inet", "inet6" or "unix"',
  accepts: (value) => value === "inet" || value === "inet6" || value === "unix",
};

/**
 * A TCP server that handles one request at a time. The type parameters exist for the UDP and Unix
 * servers, which are subclasses of this class.
 *
 * @example
 * ```ts no-eval
 * import { StreamRequestHandler, TCPServer } from "@socketserver/core";
 *
 * class Greet extends StreamRequestHandler {
 *   override async handle(): Promise<void> {
 *     await this.wfile.write(`Hello, ${this.clientAddress.hostname}\n`);
 *   }
 * }
 *
 * await using server = new TCPServer(["localhost", 9999], Greet);
 * await server.serveForever();
 * ```
 */
export class TCPServer<
  Request = StreamSocket,
  Address = InetAddress<"tcp">,
  Socket = ListeningSocket<Address>,
  Given = HostAndPort,
> extends BaseServer<Request, Address | SocketAddress> {
  /**
   * The address family used for the hosts `""` and `"localhost"`. Any other host determines its
   * family itself.
   */
  static addressFamily: AddressFamily = "inet";
  /** Whether requests are connections or single packets. */
  static readonly socketType: SocketType = "stream";
  /** The default of `requestQueueSize`. */
  static requestQueueSize: number = 4096;
  /** The default of `allowReuseAddress`. */
  static allowReuseAddress: boolean = false;
  /** The default of `allowReusePort`. */
  static allowReusePort: boolean = false;
  /** The default of `tls`. */
  static tls: TlsSettings | null = null;
  /** The default of `keepAlive`. */
  static keepAlive: boolean | number = true;
  /** The default of `proxyProtocol`. */
  static proxyProtocol: readonly string[] | boolean | null = null;

  static {
    defineSettings(this, {
      requestQueueSize: wholeNumber(0, 2 ** 31 - 1),
      allowReuseAddress: BOOLEAN,
      allowReusePort: BOOLEAN,
      tls: TLS,
      keepAlive: KEEP_ALIVE,
      proxyProtocol: PROXY_PROTOCOL,
    });
  }

  /** The TCP backlog: how many connections the kernel holds for the server to accept. */
  declare requestQueueSize: number;
  /** Sets `SO_REUSEADDR` for UDP. For TCP on Unix systems, Deno always sets that option. */
  declare allowReuseAddress: boolean;
  /** Lets several servers share one TCP port, on Linux. Needs `--unstable-net`. */
  declare allowReusePort: boolean;
  /** The TLS settings of a TCP server, or `null` for plain TCP. */
  declare tls: TlsSettings | null;
  /**
   * Whether TCP keep-alive is on. Linux starts probing a silent peer after two hours. A number
   * replaces the two hours with that many seconds, up to 32767, and needs `--allow-ffi`.
   */
  declare keepAlive: boolean | number;
  /**
   * The IP addresses and CIDR ranges of the load balancers that are trusted to report a client's
   * address. A connection from one of them must begin with a PROXY protocol header, and any other
   * peer is served as a direct client. `true` trusts every peer, and is only for a Unix socket,
   * whose peers have no address. With `null` or `false`, no header is read.
   */
  declare proxyProtocol: readonly string[] | boolean | null;

  /** The address that the server listens on, with its real port once it is bound. */
  declare serverAddress: Address;
  /** The address family, which follows from the address. */
  addressFamily: AddressFamily;
  /** Whether requests are connections or single packets. */
  readonly socketType: SocketType;

  readonly #lifecycle = Lifecycle.of(this);
  #descriptor: number | undefined;

  /**
   * Binds and listens, unless `options.bindAndActivate` is false. If binding or listening fails,
   * nothing is left open. A boolean for `options` is taken as the value of `bindAndActivate`.
   *
   * @throws {TypeError | RangeError} If the handler class, the address or a setting cannot be used.
   * @throws {Deno.errors.AddrInUse} If the address is in use. Deno's other errors are rethrown too.
   * @throws {Deno.errors.NotSupported} If the socket needs `--unstable-net`, and the flag is off.
   */
  constructor(
    serverAddress: NoInfer<Given>,
    RequestHandlerClass: HandlerClass<NoInfer<Request>>,
    options: TCPServerOptions | boolean = {},
  ) {
    const { addressFamily, socketType } = new.target;
    check("addressFamily", addressFamily, FAMILY);
    const address = parseAddress(serverAddress, addressFamily, socketType);
    super(address as Address, RequestHandlerClass, options);
    this.addressFamily = familyOf(address);
    this.socketType = socketType;
    this.#lifecycle.prefetcher = undefined;
    if ((RequestHandlerClass.socketType ?? socketType) !== socketType) {
      throw new TypeError(
        `Cannot use ${RequestHandlerClass.name} in a ${socketType} server: make it extend ` +
          (socketType === "stream" ? "StreamRequestHandler" : "DatagramRequestHandler"),
      );
    }
    if (typeof options === "boolean" ? !options : options.bindAndActivate === false) return;
    try {
      refusePromise("serverBind", this.serverBind());
      refusePromise("serverActivate", this.serverActivate());
    } catch (error) {
      // `serverClose()` is not called, because a subclass's override of it would run before the
      // subclass's fields have been initialised.
      markHandled(this.#lifecycle.close(0));
      throw error;
    }
  }

  /**
   * The socket that the server listens on.
   *
   * @throws {Deno.errors.BadResource} If the server is not bound yet.
   */
  get socket(): Socket {
    if (!this.#lifecycle.socket) this.#lifecycle.requirePrefetcher("use the socket");
    return this.#lifecycle.socket as Socket;
  }

  /**
   * Hook: binds `serverAddress` and listens, which Deno does in one step. An override cannot be
   * async, because the constructor calls this method.
   *
   * @throws {Deno.errors.AddrInUse} If the address is in use. Deno's other errors are rethrown too.
   * @throws {Deno.errors.NotSupported} If the socket needs `--unstable-net`, and the flag is off.
   * @throws {Deno.errors.BadResource} If the server is closed, or already bound.
   */
  override serverBind(): void {
    const lifecycle = this.#lifecycle;
    if (lifecycle.socket || lifecycle.closed) {
      const state = lifecycle.closed ? "closed" : "already bound";
      throw new Deno.errors.BadResource(`Cannot bind: the server is ${state}`);
    }
    const address = parseAddress(this.serverAddress, this.addressFamily, this.socketType);
    const settings = lifecycle.settings.view<BindSettings>();
    const listen = this.socketType === "stream" ? listenForStreams : listenForDatagrams;
    checkBalancers(settings.proxyProtocol, address, settings.tls);
    const socket = lifecycle.socket = bind(address, () => {
      checkSupport(address, settings);
      return listen(address, settings);
    });
    lifecycle.anyPort = "port" in address && address.port === 0;
    lifecycle.prefetcher = socket.prefetcher;
    this.serverAddress = { ...socket.addr } as Address;
    this.addressFamily = familyOf(socket.addr);
    lifecycle.settings.freeze(["addressFamily", "proxyProtocol", ...settingsUsedBy(address)]);
  }

  /**
   * Returns the socket's file descriptor. You do not need it to wait for several servers: pass the
   * servers themselves to the `select()` function that this library exports.
   *
   * @throws {Deno.errors.NotSupported} Outside Linux, or without `--allow-ffi`.
   */
  fileno(): number {
    this.#lifecycle.requirePrefetcher("find the descriptor");
    return this.#descriptor ??= findDescriptor(this.#lifecycle.socket!.addr);
  }

  /** Hook: accepts the waiting client. A slow override delays every other client. */
  override getRequest(): [Request, Address] | Promise<[Request, Address]> {
    return (this.socket as StreamListener).accept() as Promise<[Request, Address]>;
  }

  /** Hook: waits until the connection's queued output has been sent, then calls `closeRequest`. */
  override shutdownRequest(request: Request): void | Promise<void> {
    // Both `drain` and `flush` wait for queued output, but `drain` also ends the output of a TLS
    // connection. `unwrap` returns a connection only if `request` stands for all of it: `request`
    // is the socket itself, or a wrapper that `getRequest` made. Such a request is drained. A
    // wrapper made later, as by `processRequest`, may stand for only one message, and have a
    // `close()` that does nothing so that the connection can carry further messages. The output of
    // such a wrapper is therefore only flushed.
    const connection = unwrap(request);
    const draining = connection
      ? connection.drain()
      : this.#lifecycle.requests.connectionOf(request)?.flush();
    return draining ? draining.then(() => this.closeRequest(request)) : this.closeRequest(request);
  }

  /** Hook: closes the connection. */
  override closeRequest(request: Request): void | Promise<void> {
    (request as StreamSocket).close();
  }
}

/** Throws if `result`, which the hook named `hook` returned to the constructor, is a promise. */
function refusePromise(hook: string, result: unknown): void {
  if (!(result instanceof Promise)) return;
  markHandled(result);
  throw new TypeError(`Cannot await ${hook}(): the constructor calls it, so it must not be async`);
}
