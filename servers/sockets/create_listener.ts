import {
  formatAddress,
  type HostAndPort,
  type InetAddress,
  parseStreamAddress,
  type SocketAddress,
  type SocketPath,
  type UnixAddress,
  unmap,
} from "../runtime/address.ts";
import { currentContext } from "../runtime/context.ts";
import { isHangUp, markFault } from "../runtime/faults.ts";
import {
  liveSignalOf,
  type ReadOptions,
  reasonOf,
  type StreamSocket,
} from "../streams/stream_socket.ts";
import type { ErrorMarker } from "../streams/transport.ts";
import { bind } from "./bind.ts";
import { OwnConnection } from "./own_connection.ts";
import { Prefetcher } from "./prefetcher.ts";

/** A listening socket with no server, as {@linkcode createListener} gives it. */
export interface Listener<Address = SocketAddress> extends Disposable {
  /** The address that it listens on, with the real port. */
  readonly address: Address;
  /**
   * Waits for the next client, and gives its socket and its address. The socket is yours to close,
   * and outlives the listener.
   *
   * @throws The reason of `signal`, if that aborts. The next call then misses no client.
   * @throws {Deno.errors.BadResource} If the listener is closed.
   */
  accept(
    options?: ReadOptions,
  ): Promise<[socket: StreamSocket & Disposable, clientAddress: Address]>;
  /**
   * Stops listening, and drops the clients that have not been accepted. Safe to call twice. Await
   * it only if you will listen on the same address again.
   */
  close(): Promise<void>;
}

/**
 * Listens on a host and port. Port 0 is any free port. It is for a handler that needs a second
 * connection from its client, as in FTP, and works in every mode.
 *
 * @example
 * ```ts
 * import { createListener, StreamRequestHandler } from "@socketserver/core";
 *
 * export class Handover extends StreamRequestHandler {
 *   override async handle(): Promise<void> {
 *     using listener = createListener([this.request.localAddress.hostname, 0]);
 *     await this.wfile.write(`Connect to port ${listener.address.port}\n`);
 *     const [socket] = await listener.accept({ signal: AbortSignal.timeout(10_000) });
 *     using data = socket;
 *     await data.sendall("Here it is\n");
 *   }
 * }
 * ```
 *
 * @throws {TypeError} If `address` is no address.
 * @throws {Deno.errors.AddrInUse} If another socket listens there. Deno's other errors pass too.
 */
export function createListener(address: HostAndPort): Listener<InetAddress<"tcp">>;
/** Listens on a Unix socket. It replaces a leftover file, and removes its own when it closes. */
export function createListener(address: SocketPath): Listener<UnixAddress<"unix">>;
/** Listens on an address of either kind. */
export function createListener(address: HostAndPort | SocketPath): Listener;
export function createListener(address: HostAndPort | SocketPath): Listener<unknown> {
  const at = parseStreamAddress(address);
  return new OwnListener(bind(at, () => Deno.listen(at as Deno.TcpListenOptions)));
}

class OwnListener implements Listener<Deno.Addr> {
  readonly address: Deno.Addr;
  readonly scope = currentContext()?.scope;
  readonly role = "own";

  readonly #listener: Deno.Listener;
  readonly #prefetcher: Prefetcher<Deno.Conn>;
  /** A marked error ends no server if a handler has left its `accept` running. */
  readonly #marker: ErrorMarker = {
    markError: (error, fault = "client") => markFault(fault, error, this),
  };
  #closed: Promise<void> | undefined;

  constructor(listener: Deno.Listener) {
    this.address = { ...listener.addr };
    this.#listener = listener;
    this.#prefetcher = new Prefetcher(() => listener.accept(), listener);
  }

  async accept(options?: ReadOptions): Promise<[StreamSocket & Disposable, Deno.Addr]> {
    const signal = liveSignalOf(options, this.#marker);
    while (!this.#closed) {
      try {
        const conn = await this.#prefetcher.next(signal);
        return [new OwnConnection(conn).socket, unmap(conn.remoteAddr)];
      } catch (error) {
        if (signal?.aborted) throw reasonOf(signal, this.#marker);
        // A client that resets before it is accepted was never there.
        if (!this.#closed && !isHangUp(error)) throw this.#marker.markError(error);
      }
    }
    const message = `Cannot accept on ${formatAddress(this.address)}: the listener is closed`;
    throw this.#marker.markError(new Deno.errors.BadResource(message), "expected");
  }

  close(): Promise<void> {
    if (!this.#closed) this.#listener.close();
    // The cancelled accept has to come back before Deno frees the address.
    return this.#closed ??= this.#prefetcher.leftover().then((conn) => conn?.close());
  }

  [Symbol.dispose](): void {
    this.close();
  }
}
