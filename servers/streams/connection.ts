import { formatAddress, type SocketAddress, unmap } from "../runtime/address.ts";
import { toBytes } from "../runtime/bytes.ts";
import { isServing } from "../runtime/context.ts";
import type { Deadline } from "../runtime/deadline.ts";
import { namePeer } from "../runtime/error_messages.ts";
import { blame, type Fault, faultOf, isHangUp } from "../runtime/faults.ts";
import { ignore, markHandled } from "../runtime/promises.ts";
import { check, SECONDS_OR_NULL, wholeNumber } from "../runtime/rules.ts";
import { nextTurn } from "../runtime/timing.ts";
import { Input } from "./input.ts";
import { Output } from "./output.ts";
import { liveSignalOf } from "./read_options.ts";
import type { ReadOptions, StreamSocket } from "./stream_socket.ts";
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
/** From this size on, copying what `recv` gives would slow a transfer by a third. */
const BULK = 16 * 1024;
/** A loop that peeks and never reads would otherwise hold the event loop for good. */
const PEEKS_PER_TURN = 256;

/**
 * A {@linkcode StreamSocket} on any transport. Programs hang properties of their own on a request,
 * so no public member here may have a name that they would think of.
 */
export class Connection implements StreamSocket {
  /** `startTls` replaces both halves, so neither may be kept across a wait. */
  input: Input;
  output: Output;
  readonly connectionRole: Role;
  readonly madeWhileServing: boolean = isServing();
  /** A handler that has yet to apply its `timeout`. A handshake in its `setup` obeys that too. */
  handlerBeforeSetup: { readonly timeout: number | null } | undefined;
  /** The deadline of the request that this is. */
  deadlineOfRequest: Deadline | undefined;

  #transport: Transport;
  #ends: Pick<Transport, "localAddr" | "remoteAddr">;
  #tls: TlsTransport | undefined;
  #dispose: ((ending: Ending) => void) | undefined;
  #closed = false;
  #peeks = 0;
  #writeClosed: Promise<void> | undefined;
  #streams: WebStreams | undefined;

  /** `dispose` is called once, when the connection has no more use for the transport. */
  constructor(transport: Transport, dispose: (ending: Ending) => void, role: Role = "accepted") {
    this.#transport = this.#ends = transport;
    this.#dispose = dispose;
    this.connectionRole = role;
    this.input = new Input(transport, this);
    this.output = new Output(transport, this);
  }

  /** Unlike `instanceof`, this is false for a `Proxy` of one, which must not be bypassed. */
  static is(value: unknown): value is Connection {
    return typeof value === "object" && value !== null && #transport in value;
  }

  get localAddress(): SocketAddress {
    return unmap(Object(this.#ends.localAddr)) as SocketAddress;
  }

  get bufferedAmount(): number {
    return this.output.unsent;
  }

  get readable(): StreamSocket["readable"] {
    return (this.#streams ??= new WebStreams(this)).readable;
  }

  get writable(): StreamSocket["writable"] {
    return (this.#streams ??= new WebStreams(this)).writable;
  }

  /** Whether a read would have to wait. */
  get starved(): boolean {
    return this.input.buffer.length === 0 && !this.input.ended;
  }

  async recv(size: number, options?: ReadOptions): Promise<Uint8Array<ArrayBuffer>> {
    check("a size", size, SIZE);
    const signal = liveSignalOf(options, this);
    while (size > 0 && this.starved) await this.fill(signal, size);
    const { buffer } = this.input;
    const count = Math.min(size, buffer.length);
    return count < BULK ? buffer.take(count) : buffer.takeView(count);
  }

  peek(size: number, options?: ReadOptions): Promise<Uint8Array<ArrayBuffer>> {
    return markHandled(this.#peek(size, options));
  }

  async #peek(size: number, options?: ReadOptions): Promise<Uint8Array<ArrayBuffer>> {
    check("a size", size, SIZE);
    if (!this.starved && ++this.#peeks % PEEKS_PER_TURN === 0) await nextTurn();
    const signal = liveSignalOf(options, this);
    while (size > 0 && this.starved) await this.fill(signal, size);
    return this.input.buffer.view().slice(0, size);
  }

  /** Waits for more input. Buffered output goes first, as the client may be waiting for it. */
  fill(signal?: AbortSignal, hint: number = 0): Promise<void> {
    this.output.flush();
    return this.input.fill(hint, signal);
  }

  sendall(data: Uint8Array | string): Promise<void> {
    return this.refuseWrite() ?? this.output.send(toBytes(data));
  }

  /** The rejection that a write gets once the output is closed. */
  refuseWrite(): Promise<never> | undefined {
    if (!this.#closed && !this.#writeClosed) return;
    return markHandled(Promise.reject(this.output.failure ?? this.#closedForOutput()));
  }

  settimeout(seconds: number | null): void {
    check("timeout", seconds, SECONDS_OR_NULL);
    this.input.setTimeout(seconds);
    (this.#tls?.beneath ?? this).output.setTimeout(seconds);
  }

  async startTls(options: StartTlsOptions): Promise<TlsInfo> {
    check("the options of startTls()", options, START_TLS);
    return await this.upgrade(asServer(options));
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
      await nextTurn();
      this.cut(error);
      throw error;
    }
  }

  /** Takes the addresses that a balancer has given in place of the socket's own. */
  relabel(remoteAddr: unknown, localAddr: unknown): void {
    this.#ends = { remoteAddr, localAddr };
  }

  setNoDelay(noDelay: boolean): void {
    (this.#tls?.beneath ?? this).output.setNoDelay(noDelay);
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
    this.cut(new Deno.errors.ConnectionAborted("Cannot go on: abort() was called"), "routine");
  }

  /** Aborts, and fails every read and write with `reason`, which no other connection may share. */
  cut(reason: unknown, fault?: Fault): void {
    this.#closed = true;
    this.markError(reason, fault);
    this.output.endTurn();
    this.input.cut(reason);
    this.output.stop(reason);
    this.#streams?.fail(reason);
    this.#transport.abort?.();
    this.#end("broken");
  }

  /** Makes `error` this connection's: it names the peer, and only this request is excused it. */
  markError<T>(error: T, fault: Fault | undefined = faultOf(error)): T {
    if (!fault && this.connectionRole === "relayed") return error;
    fault ??= this.connectionRole === "accepted" && isHangUp(error) ? "routine" : "client";
    return blame(fault, this.#name(error), this);
  }

  #name<T>(error: T): T {
    return namePeer(error, formatAddress(unmap(Object(this.#ends.remoteAddr))));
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
