import { formatAddress, type SocketAddress, unmap } from "../runtime/address.ts";
import { toBytes } from "../runtime/bytes.ts";
import { type Context, currentContext, runIn, type Scope } from "../runtime/context.ts";
import { type Fault, faultOf, isHangUp, markFault, namePeer } from "../runtime/faults.ts";
import { ignore, markHandled } from "../runtime/promises.ts";
import { check, SECONDS_OR_NULL, wholeNumber } from "../runtime/rules.ts";
import { nextIteration } from "../runtime/timing.ts";
import { Input } from "./input.ts";
import { Output } from "./output.ts";
import { liveSignalOf, type ReadOptions, type StreamSocket } from "./stream_socket.ts";
import { asServer, type Handshake } from "./tls/handshake.ts";
import { START_TLS, type StartTlsOptions, type TlsInfo } from "./tls/settings.ts";
import { TlsTransport } from "./tls/tls_transport.ts";
import type { Transport } from "./transport.ts";
import { WebStreams } from "./web_streams.ts";

/**
 * The state in which a connection ended. It is passed to the connection's `dispose` callback, which
 * decides from it how to close the transport. "broken" follows an error or an abort. "unread" means
 * that the peer may still be sending.
 */
export type Ending = "broken" | "read to the end" | "unread";

/**
 * Where a connection comes from, which decides how its errors are classified.
 *
 * An "accepted" connection is a server's client, whose hang-up is an expected error. A "relayed"
 * connection is used by a handler in a Worker or child process. The server holds the real socket
 * and forwards its bytes and errors, and has already classified those errors. An "own" connection
 * was made by the program, so even a hang-up is reported.
 */
export type Role = "accepted" | "relayed" | "own";

const SIZE = wholeNumber(0);
/**
 * `recv` may return a result of this many bytes or more as a view of the input buffer. Copying such
 * results would slow a transfer by a third.
 */
const BULK = 16 * 1024;
/**
 * `peek` yields to the event loop once in this many calls that need not wait, so that a loop which
 * peeks and never reads cannot block the event loop.
 */
const PEEKS_PER_YIELD = 256;

const CLOSED_FOR_OUTPUT = "Cannot write: the connection is closed for output";

/** Whether `error` is the error of a write to a `Connection` whose output has been closed. */
export function isRefusedWrite(error: unknown): boolean {
  return error instanceof Deno.errors.BadResource && error.message.startsWith(CLOSED_FOR_OUTPUT);
}

/** The buffers and the state of one stream connection, on any transport. */
export class Connection {
  /** The public interface of this connection, which handlers receive as their `request`. */
  readonly socket: StreamSocket = new ConnectionSocket(this);
  /**
   * `upgrade` replaces `input` and `output`, so do not keep either in a variable across an `await`.
   */
  input: Input;
  output: Output;
  readonly role: Role;
  /** The scope of the server whose hook or handler created this connection, if there is one. */
  readonly scope: Scope | undefined = currentContext()?.scope;
  /**
   * The handler that serves this connection, until the handler's `setup` has applied its `timeout`
   * to the connection. A `setup` may start TLS before that point, so `upgrade` reads the
   * handshake's timeout from here.
   */
  handlerBeforeSetup: { readonly timeout: number | null } | undefined;
  /**
   * The server's record of the request on this connection, if that request has a deadline. The
   * record is kept on the connection because the program may pass the request to another server,
   * which has to find the same deadline.
   */
  timedRequest: Context | undefined;
  /**
   * Whether a handler on this connection has ended without an error, and the server has yet to
   * finish with that handler's request.
   */
  served = false;

  #transport: Transport;
  #addresses: Pick<Transport, "localAddr" | "remoteAddr">;
  #tls: TlsTransport | undefined;
  #dispose: ((ending: Ending) => void) | undefined;
  #closed = false;
  #writeClosed: Promise<void> | undefined;
  #streams: WebStreams | undefined;

  /** `dispose` is called once, when the connection has no more use for the transport. */
  constructor(transport: Transport, dispose: (ending: Ending) => void, role: Role = "accepted") {
    this.#transport = this.#addresses = transport;
    this.#dispose = dispose;
    this.role = role;
    this.input = new Input(transport, this);
    this.output = new Output(transport, this);
  }

  get localAddress(): SocketAddress {
    return unmap(Object(this.#addresses.localAddr)) as SocketAddress;
  }

  /** Whether `close`, `abort` or `cut` has been called. */
  get closed(): boolean {
    return this.#closed;
  }

  get streams(): WebStreams {
    return this.#streams ??= new WebStreams(this);
  }

  /** Whether a read would have to wait. */
  get wouldBlock(): boolean {
    return this.input.buffer.length === 0 && !this.input.ended;
  }

  /**
   * Waits for more input. It flushes buffered output first, as the peer may be waiting for that.
   * `hint` is how many bytes the caller wants, and only affects the size of the read.
   */
  fill(signal?: AbortSignal, hint: number = 0): Promise<void> {
    this.output.flush();
    return this.input.fill(hint, signal);
  }

  /**
   * Returns the rejected promise for a write if the output is closed, and otherwise `undefined`.
   */
  refuseWrite(): Promise<never> | undefined {
    if (!this.#closed && !this.#writeClosed) return;
    return markHandled(Promise.reject(this.output.failure ?? this.#closedForOutput()));
  }

  setTimeout(seconds: number | null): void {
    check("timeout", seconds, SECONDS_OR_NULL);
    this.input.setTimeout(seconds);
    (this.#tls?.underlying ?? this).output.setTimeout(seconds);
  }

  /** Switches the connection to TLS. `handshake` decides whether this end is client or server. */
  async upgrade(handshake: Handshake): Promise<TlsInfo> {
    if (this.#tls) throw new TypeError("Cannot start TLS: it has been started already");
    const refusal = this.refuseWrite();
    if (refusal) return await refusal;
    const { input, output } = this;
    const tls = new TlsTransport({ input, output, transport: this.#transport }, this, handshake);
    output.flush();
    this.#transport.seal?.();
    this.#transport = this.#tls = tls;
    this.input = new Input(tls, this);
    this.output = new Output(tls, this);
    this.input.timeout = input.timeout;
    this.input.limit = input.limit;
    input.handOver();
    tls.start(this.handlerBeforeSetup?.timeout ?? this.input.timeout);
    try {
      return await tls.ready;
    } catch (error) {
      // Waiting one event loop iteration lets the TLS alert be sent, so the peer learns the cause.
      await nextIteration();
      this.cut(error);
      throw error;
    }
  }

  /** Replaces the socket's own addresses with those from a load balancer's PROXY header. */
  setAddresses(remoteAddr: unknown, localAddr: unknown): void {
    this.#addresses = { remoteAddr, localAddr };
  }

  setNoDelay(noDelay: boolean): void {
    (this.#tls?.underlying ?? this).output.setNoDelay(noDelay);
  }

  setKeepAlive(): void {
    try {
      this.#transport.setKeepAlive?.(true);
    } catch {
      // The peer has disconnected. The next read or write will report that.
    }
  }

  closeWrite(): Promise<void> {
    return this.#writeClosed ??= markHandled(this.#closeWrite());
  }

  async #closeWrite(): Promise<void> {
    if (!this.output.idle || this.output.failure) await this.output.flush();
    // A failed half-close is ignored: the peer has disconnected, so it needs no end of output.
    if (this.#dispose && !this.input.failure) await this.#transport.closeWrite().catch(ignore);
  }

  /**
   * Returns a promise that resolves once all output has been sent or has failed, or `undefined` if
   * there is nothing to wait for. Under TLS, it also closes the output.
   */
  drain(): Promise<void> | undefined {
    // `closeWrite` sends `close_notify`, without which a TLS peer cannot rule out truncation.
    return this.#tls ? this.closeWrite().catch(ignore) : this.flush();
  }

  /** Like {@linkcode drain}, but it leaves the output open. */
  flush(): Promise<void> | undefined {
    if (!this.output.idle) return this.output.flush().catch(ignore);
  }

  close(): void {
    if (this.#closed) return;
    if (this.#tls?.secure === false) return this.abort();
    this.#closed = true;
    const ending = this.input.ended ? "read to the end" : "unread";
    this.input.close();
    const draining = this.drain();
    if (draining) draining.then(() => this.#end(ending));
    else this.#end(ending);
  }

  abort(): void {
    this.cut(new Deno.errors.ConnectionAborted("Cannot go on: abort() was called"), "expected");
  }

  /**
   * Aborts the connection, and fails every read and write with `reason`. `reason` is marked as this
   * connection's error, so the same object must not be passed to another connection.
   */
  cut(reason: unknown, fault?: Fault): void {
    this.#closed = true;
    this.markError(reason, fault);
    this.output.flushDeferred();
    this.input.cut(reason);
    this.output.stop(reason);
    // Failing the web streams rejects their pending reads in the current async context. If nothing
    // awaits such a read, the server's `unhandledrejection` listener looks at that context. If the
    // context is not a server's, the listener logs an error with a stack. If the context is a
    // server's, the listener assumes that a handler left the read pending, and logs at most a
    // warning. `cut` may be called from anywhere, so the streams are failed in the context of this
    // connection's server, if there is one.
    const [streams, scope] = [this.#streams, this.scope];
    if (streams && scope) runIn({ scope }, () => streams.fail(reason));
    else streams?.fail(reason);
    this.#transport.abort?.();
    this.#end("broken");
  }

  /**
   * Like `cut`, for when a time limit has passed. If the connection has been `served` and all of
   * its output has been written, the transport is closed in the normal way instead. An abort can
   * discard output that is still in the kernel, and no handler is left to get an error for that.
   */
  expire(reason: unknown, fault?: Fault): void {
    const inHandshake = this.#tls?.secure === false;
    if (this.served && this.output.idle && !inHandshake) this.#end("unread");
    this.cut(reason, fault);
  }

  /**
   * Marks `error` as coming from this connection, adds the peer's address to its message, and
   * returns it. The mark keeps the error from being reported as a bug if it ends the request on
   * this connection, but not if it ends another request.
   *
   * `fault` decides how the error is logged: "expected" not at all, and "client" in one line. If
   * `fault` is omitted, the first of these rules that applies decides:
   * - If `error` already has a mark that is not tied to any socket, that mark's fault is kept.
   * - On a "relayed" connection, `error` is returned unchanged, because the server, which holds the
   *   real socket, has already classified it.
   * - On an "accepted" connection, a hang-up is "expected".
   * - Any other error is "client".
   */
  markError<T>(error: T, fault: Fault | undefined = faultOf(error)): T {
    if (!fault && this.role === "relayed") return error;
    fault ??= this.role === "accepted" && isHangUp(error) ? "expected" : "client";
    return markFault(fault, this.#name(error), this);
  }

  #name<T>(error: T): T {
    return namePeer(error, formatAddress(unmap(Object(this.#addresses.remoteAddr))));
  }

  #closedForOutput(): Error {
    return this.#name(new Deno.errors.BadResource(CLOSED_FOR_OUTPUT));
  }

  #end(ending: Ending): void {
    const dispose = this.#dispose;
    this.#dispose = undefined;
    this.output.stop();
    this.#tls?.stop(this.output.failure ?? this.#closedForOutput());
    dispose?.(this.input.failure || this.output.failure ? "broken" : ending);
  }
}

/**
 * The {@linkcode StreamSocket} that a program gets for a `Connection`. Programs set properties of
 * their own on a request. So that those cannot clash with the library's, an instance has no public
 * member beyond those of the interface.
 */
export class ConnectionSocket implements StreamSocket {
  readonly #connection: Connection;
  #peeks = 0;

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  /**
   * Returns the `Connection` of a `ConnectionSocket`, or `undefined` for any other value, including
   * a program's wrapper around a socket.
   */
  static unwrap(value: unknown): Connection | undefined {
    // Arrays are ruled out first, because every datagram request is an array and the `in` test for
    // a private field is slow when it fails.
    if (typeof value !== "object" || value === null || Array.isArray(value)) return;
    return #connection in value ? value.#connection : undefined;
  }

  get localAddress(): SocketAddress {
    return this.#connection.localAddress;
  }

  get bufferedAmount(): number {
    return this.#connection.output.unsent;
  }

  get readable(): StreamSocket["readable"] {
    return this.#connection.streams.readable;
  }

  get writable(): StreamSocket["writable"] {
    return this.#connection.streams.writable;
  }

  async recv(size: number, options?: ReadOptions): Promise<Uint8Array<ArrayBuffer>> {
    check("a size", size, SIZE);
    const connection = this.#connection;
    const signal = liveSignalOf(options, connection);
    while (size > 0 && connection.wouldBlock) await connection.fill(signal, size);
    const { buffer } = connection.input;
    const count = Math.min(size, buffer.length);
    return count < BULK ? buffer.take(count) : buffer.takeView(count);
  }

  peek(size: number, options?: ReadOptions): Promise<Uint8Array<ArrayBuffer>> {
    return markHandled(this.#peek(size, options));
  }

  async #peek(size: number, options?: ReadOptions): Promise<Uint8Array<ArrayBuffer>> {
    check("a size", size, SIZE);
    const connection = this.#connection;
    if (!connection.wouldBlock && ++this.#peeks % PEEKS_PER_YIELD === 0) await nextIteration();
    const signal = liveSignalOf(options, connection);
    while (size > 0 && connection.wouldBlock) await connection.fill(signal, size);
    return connection.input.buffer.view().slice(0, size);
  }

  sendall(data: Uint8Array | string): Promise<void> {
    return this.#connection.refuseWrite() ?? this.#connection.output.send(toBytes(data));
  }

  settimeout(seconds: number | null): void {
    this.#connection.setTimeout(seconds);
  }

  async startTls(options: StartTlsOptions): Promise<TlsInfo> {
    check("the options of startTls()", options, START_TLS);
    return await this.#connection.upgrade(asServer(options));
  }

  closeWrite(): Promise<void> {
    return this.#connection.closeWrite();
  }

  close(): void {
    this.#connection.close();
  }

  abort(): void {
    this.#connection.abort();
  }
}
