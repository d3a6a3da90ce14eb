import { formatAddress, type SocketAddress, unmap } from "../runtime/address.ts";
import { toBytes } from "../runtime/bytes.ts";
import { currentContext, type Scope } from "../runtime/context.ts";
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

/** How a connection was left, which tells its owner how to dispose of the transport. */
export type Ending = "broken" | "read to the end" | "unread";

/**
 * Where a connection comes from. One that is `relayed` stands for one that was `accepted`, which
 * has judged its errors already. Of the program's `own`, not even a hang-up is routine.
 */
export type Role = "accepted" | "relayed" | "own";

const SIZE = wholeNumber(0);
/** `recv` returns a view from this size on, because copying would slow a transfer by a third. */
const BULK = 16 * 1024;
/** `peek` yields this often, so that a loop which never reads cannot block the event loop. */
const PEEKS_PER_YIELD = 256;

/** The buffers and the state of one stream connection, on any transport. */
export class Connection {
  /** What the program sees of this connection. */
  readonly socket: StreamSocket = new ConnectionSocket(this);
  /** `startTls` replaces both halves, so neither may be kept across a wait. */
  input: Input;
  output: Output;
  readonly role: Role;
  readonly scope: Scope | undefined = currentContext()?.scope;
  /** A handler that has yet to apply its `timeout`. A handshake in its `setup` obeys that too. */
  handlerBeforeSetup: { readonly timeout: number | null } | undefined;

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

  get streams(): WebStreams {
    return this.#streams ??= new WebStreams(this);
  }

  /** Whether a read would have to wait. */
  get wouldBlock(): boolean {
    return this.input.buffer.length === 0 && !this.input.ended;
  }

  /** Waits for more input. Buffered output goes first, as the client may be waiting for it. */
  fill(signal?: AbortSignal, hint: number = 0): Promise<void> {
    this.output.flush();
    return this.input.fill(hint, signal);
  }

  send(data: Uint8Array | string): Promise<void> {
    return this.refuseWrite() ?? this.output.send(toBytes(data));
  }

  /** The rejection that a write gets once the output is closed. */
  refuseWrite(): Promise<never> | undefined {
    if (!this.#closed && !this.#writeClosed) return;
    return markHandled(Promise.reject(this.output.failure ?? this.#closedForOutput()));
  }

  setTimeout(seconds: number | null): void {
    check("timeout", seconds, SECONDS_OR_NULL);
    this.input.setTimeout(seconds);
    (this.#tls?.underlying ?? this).output.setTimeout(seconds);
  }

  /** Makes the rest of the connection TLS, on either side. */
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
      // The turn lets an alert out, which tells the client what was wrong.
      await nextIteration();
      this.cut(error);
      throw error;
    }
  }

  /** Takes the addresses that a balancer has given in place of the socket's own. */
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
      // The client has gone, which the next read or write reports.
    }
  }

  closeWrite(): Promise<void> {
    return this.#writeClosed ??= markHandled(this.#closeWrite());
  }

  async #closeWrite(): Promise<void> {
    if (!this.output.idle || this.output.failure) await this.output.flush();
    // If this fails the client has gone, and has no use for the end of the output.
    if (this.#dispose && !this.input.failure) await this.#transport.closeWrite().catch(ignore);
  }

  /** Waits until all that was written has gone out, or never will, if there is anything. */
  drain(): Promise<void> | undefined {
    // Without the end that TLS announces, a client cannot tell that it has had everything.
    if (this.#tls) return this.closeWrite().catch(ignore);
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

  /** Aborts, and fails every read and write with `reason`, which no other connection may share. */
  cut(reason: unknown, fault?: Fault): void {
    this.#closed = true;
    this.markError(reason, fault);
    this.output.flushDeferred();
    this.input.cut(reason);
    this.output.stop(reason);
    this.#streams?.fail(reason);
    this.#transport.abort?.();
    this.#end("broken");
  }

  /** Makes `error` this connection's: it names the peer, and only this request is excused it. */
  markError<T>(error: T, fault: Fault | undefined = faultOf(error)): T {
    if (!fault && this.role === "relayed") return error;
    fault ??= this.role === "accepted" && isHangUp(error) ? "expected" : "client";
    return markFault(fault, this.#name(error), this);
  }

  #name<T>(error: T): T {
    return namePeer(error, formatAddress(unmap(Object(this.#addresses.remoteAddr))));
  }

  #closedForOutput(): Error {
    return this.#name(
      new Deno.errors.BadResource("Cannot write: the connection is closed for output"),
    );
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
 * their own on a request, so this class has no public member beyond those of the interface.
 */
export class ConnectionSocket implements StreamSocket {
  readonly #connection: Connection;
  #peeks = 0;

  constructor(connection: Connection) {
    this.#connection = connection;
  }

  /** Returns the connection behind `value`, unless `value` is a wrapper or anything else. */
  static unwrap(value: unknown): Connection | undefined {
    // The test for a private field is slow to fail, and every datagram request is an array.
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
    return this.#connection.send(data);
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
