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

/** A listening socket without a server, as returned by {@linkcode createListener}. */
export interface Listener<Address = SocketAddress> extends Disposable {
  /** The address that the listener is bound to, with the assigned port if port 0 was requested. */
  readonly address: Address;
  /**
   * Waits for the next client, and returns its socket and its address. You must close the socket:
   * closing the listener leaves it open.
   *
   * @throws The reason of `signal`, if it aborts. A client that arrives later is kept for the next
   * call.
   * @throws {Deno.errors.BadResource} If the listener is closed.
   */
  accept(
    options?: ReadOptions,
  ): Promise<[socket: StreamSocket & Disposable, clientAddress: Address]>;
  /**
   * Stops listening, and drops the clients that have not been accepted. Safe to call twice. The
   * address may stay in use until the promise resolves, so await it if you will listen on the same
   * address again.
   */
  close(): Promise<void>;
}

/**
 * Listens on a host and port. Port 0 picks any free port. This function is for a handler that needs
 * a second connection from its client, as in FTP. It works whether the handler runs in the server's
 * thread, in a Worker or in a child process.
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
 * @throws {TypeError} If `address` is not a valid address.
 * @throws {Deno.errors.AddrInUse} If another socket listens there. Other errors from Deno are
 * thrown too.
 */
export function createListener(address: HostAndPort): Listener<InetAddress<"tcp">>;
/** Listens on a Unix socket. It replaces a stale socket file, and removes the file on closing. */
export function createListener(address: SocketPath): Listener<UnixAddress<"unix">>;
/** Listens on either a host and port or a Unix socket. */
export function createListener(address: HostAndPort | SocketPath): Listener;
export function createListener(address: HostAndPort | SocketPath): Listener<unknown> {
  const at = parseStreamAddress(address);
  return new OwnListener(bind(at, () => Deno.listen(at as Deno.TcpListenOptions)));
}

class OwnListener implements Listener<Deno.Addr> {
  readonly address: Deno.Addr;
  readonly scope = currentContext()?.scope;

  readonly #listener: Deno.Listener;
  readonly #prefetcher: Prefetcher<Deno.Conn>;
  /**
   * Marks errors as coming from this listener. If a handler leaves an `accept` pending and that
   * call later rejects, the server recognises the marked error, and does not let the unhandled
   * rejection end the process.
   */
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
        // A hang-up is ignored: it means that a client reset before it was accepted.
        if (!this.#closed && !isHangUp(error)) throw this.#marker.markError(error);
      }
    }
    const message = `Cannot accept on ${formatAddress(this.address)}: the listener is closed`;
    throw this.#marker.markError(new Deno.errors.BadResource(message), "expected");
  }

  close(): Promise<void> {
    if (!this.#closed) this.#listener.close();
    // The prefetcher may have a `listener.accept()` pending, and Deno releases the address only
    // once that call has settled. `leftover` waits for it, and returns any client that it accepted.
    return this.#closed ??= this.#prefetcher.leftover().then((conn) => conn?.close());
  }

  [Symbol.dispose](): void {
    this.close();
  }
}
