import { type Address, unmap } from "../runtime/address.ts";
import { type Logger, logWarning } from "../runtime/log.ts";
import { Connection } from "../streams/connection.ts";
import { liveSignalOf, type ReadOptions, type StreamSocket } from "../streams/stream_socket.ts";
import type { BoundSocket } from "./bound_socket.ts";
import { LingeringCloser } from "./lingering_close.ts";
import { Prefetcher } from "./prefetcher.ts";
import { balancerTest, type ProxyProtocol } from "./proxy_protocol/balancers.ts";
import { type Accepted, HeaderGate } from "./proxy_protocol/header_gate.ts";

/** The `socket` of a stream server. */
export interface ListeningSocket<Address> {
  /** The address that the socket is bound to. */
  readonly addr: Address;
  /**
   * Waits for the next client, and returns its connection and its address. The connection belongs
   * to the server, and `serverClose()` aborts it. For a connection that you own, use
   * `createListener`.
   *
   * @throws The reason of `signal`, if it aborts. A client that arrives later is kept for the next
   * call.
   */
  accept(options?: ReadOptions): Promise<[StreamSocket, Address]>;
}

/** The server settings that affect the connections it accepts. */
export interface ListenerSettings {
  readonly keepAlive: boolean | number;
  readonly proxyProtocol: ProxyProtocol;
  readonly logger: Logger;
}

/**
 * A stream server's listener. It owns the connections that it accepts, and aborts them on `close`.
 */
export class StreamListener implements BoundSocket, ListeningSocket<Address> {
  readonly addr: Address;
  readonly prefetcher: Prefetcher<Deno.Conn | Accepted>;

  readonly #listener: Deno.Listener;
  /** The open connections. An array with reusable slots is faster per connection than a `Map`. */
  readonly #open: (Connection | undefined)[] = [];
  readonly #freeSlots: number[] = [];
  readonly #closer = new LingeringCloser();
  readonly #keepAlive: boolean;
  readonly #gate: HeaderGate | undefined;
  #accepted: Connection | undefined;
  #stopped: Promise<void> | undefined;

  constructor(listener: Deno.Listener, settings: ListenerSettings) {
    this.#keepAlive = settings.keepAlive !== false;
    this.#listener = listener;
    this.addr = listener.addr as Address;
    if (settings.proxyProtocol) {
      this.#gate = new HeaderGate(listener, {
        open: (conn) => this.#adopt(conn),
        isBalancer: balancerTest(settings.proxyProtocol),
        warn: (message) => logWarning(settings.logger, message),
      });
    }
    this.prefetcher = new Prefetcher<Deno.Conn | Accepted>(
      () => this.#gate?.next() ?? listener.accept(),
      listener,
    );
    addEventListener("unload", this.#beforeExit);
  }

  async accept(options?: ReadOptions): Promise<[StreamSocket, Address]> {
    const { prefetcher } = this;
    const signal = liveSignalOf(options, {});
    const next = prefetcher.poll() ? prefetcher.take() : await prefetcher.next(signal);
    const accepted: Accepted = Array.isArray(next)
      ? next
      : [this.#adopt(next), unmap(next.remoteAddr)];
    this.#accepted = accepted[0];
    return [accepted[0].socket, accepted[1]];
  }

  #adopt(conn: Deno.Conn): Connection {
    const slot = this.#freeSlots.pop() ?? this.#open.length;
    const connection = this.#open[slot] = new Connection(conn, (ending) => {
      this.#open[slot] = undefined;
      this.#freeSlots.push(slot);
      this.#closer.close(conn, ending);
    });
    connection.output.avoidDelay();
    if (this.#keepAlive) connection.setKeepAlive();
    return connection;
  }

  takeAccepted(): Connection | undefined {
    const accepted = this.#accepted;
    this.#accepted = undefined;
    return accepted;
  }

  /** Closes the listener, and resolves when its address can be bound again. */
  stopListening(): Promise<void> {
    if (this.#stopped) return this.#stopped;
    this.#listener.close();
    // The prefetcher may have a `listener.accept()` pending, and Deno releases the address only
    // once that call has settled. `leftover` waits for that call, and returns any connection that
    // was accepted but never taken, which has to be closed here.
    return this.#stopped = Promise.all([this.prefetcher.leftover(), this.#gate?.close()])
      .then(([left]) => Array.isArray(left) ? left[0].abort() : left?.close());
  }

  async close(reason: Error): Promise<void> {
    const stopped = this.stopListening();
    removeEventListener("unload", this.#beforeExit);
    for (const connection of this.#open) {
      connection?.expire(new Deno.errors.Interrupted(reason.message), "client");
    }
    await Promise.all([stopped, this.#closer.finish()]);
  }

  readonly #beforeExit = (): void => {
    for (const connection of this.#open) connection?.output.flushDeferred();
  };
}
