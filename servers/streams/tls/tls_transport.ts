import type { Duplex } from "node:stream";
import type { TLSSocket } from "node:tls";
import { type Fault, timedOut } from "../../runtime/faults.ts";
import { ignore, markHandled } from "../../runtime/promises.ts";
import { Alarm, nextIteration } from "../../runtime/timing.ts";
import type { Input } from "../input.ts";
import type { Output } from "../output.ts";
import { PieceQueue } from "../piece_queue.ts";
import type { ErrorMarker, Transport } from "../transport.ts";
import type { Handshake } from "./handshake.ts";
import type { TlsInfo } from "./settings.ts";

/** The handshake's time limit on a connection that has no timeout of its own. */
const HANDSHAKE_SECONDS = 120;
/** The most plaintext that one `write` encrypts, which bounds the memory that a slow peer holds. */
const MAX_WRITE_BYTES = 256 * 1024;

type Done = (error?: Error | null) => void;

/** The connection's streams from before TLS started, which now carry the encrypted bytes. */
interface Underlying {
  readonly input: Input;
  readonly output: Output;
  readonly transport: Transport;
}

/**
 * TLS over a connection that is already open. Bytes that had arrived but were not yet read go into
 * the handshake, so an early ClientHello is kept, and injected plaintext makes the handshake fail.
 *
 * Deno's `node:tls` applies no backpressure to its input. After the handshake, it is therefore
 * given encrypted bytes only while a `read` is waiting.
 */
export class TlsTransport implements Transport {
  readonly underlying: Underlying;
  /** Resolves once the handshake is complete and the peer is trusted. Rejects otherwise. */
  readonly ready: Promise<TlsInfo>;

  readonly #connection: ErrorMarker;
  readonly #peer: Handshake["peer"];
  readonly #ciphertext: Duplex;
  readonly #ready = Promise.withResolvers<TlsInfo>();
  #handshakeAlarm: Alarm | undefined;
  /** The promise of the `#verify` call. It is set when the handshake completes, and stays set. */
  #verifying: Promise<void> | undefined;
  /** The TLS socket, set only once the peer is trusted. */
  #socket: TLSSocket | undefined;
  /** Decrypted bytes that have not been read yet: at most about one read of `underlying.input`. */
  readonly #plaintext = new PieceQueue({ onWait: () => this.#pumpInput() });
  #receivedBytes = false;
  #wantsInput = false;
  #pumping = false;
  #failure: unknown;
  #finishWrite: Done | undefined;

  /** If `handshake` cannot start, the constructor throws and leaves `underlying` untouched. */
  constructor(underlying: Underlying, connection: ErrorMarker, handshake: Handshake) {
    this.underlying = underlying;
    this.#connection = connection;
    this.#peer = handshake.peer;
    this.ready = markHandled(this.#ready.promise);
    this.#ciphertext = new (process.getBuiltinModule("node:stream").Duplex)({
      readableHighWaterMark: 0,
      read: () => {
        this.#wantsInput = true;
        this.#pumpInput();
      },
      write: (bytes, _, done) => void this.#writeEncrypted(bytes).then(() => done()),
    }).on("error", ignore);
    handshake.start(this.#ciphertext, {
      onFinished: (socket, refusal) => this.#verifying = this.#verify(socket, refusal),
      onRefused: (cause) => this.#refuse(cause),
    });
  }

  get secure(): boolean {
    return this.#socket !== undefined;
  }

  /**
   * Starts reading the handshake. `timeout`, in seconds, limits the whole handshake and not each
   * read, so a peer cannot prolong the handshake by sending slowly. If `timeout` is `null`, the
   * limit is `HANDSHAKE_SECONDS`.
   */
  start(timeout: number | null): void {
    const seconds = timeout ?? HANDSHAKE_SECONDS;
    this.#handshakeAlarm = new Alarm(() => this.#failAsPeerError(timedOut("start TLS", seconds)));
    this.#handshakeAlarm.set(seconds);
    this.#pumpInput();
  }

  async read(buffer: Uint8Array): Promise<number | null> {
    if (!this.#socket) await this.ready;
    return this.#plaintext.read(buffer);
  }

  async write(bytes: Uint8Array): Promise<number> {
    const piece = bytes.subarray(0, MAX_WRITE_BYTES);
    await this.#send((socket, done) => socket.write(piece, done));
    return piece.length;
  }

  async closeWrite(): Promise<void> {
    await this.#send((socket, done) => socket.end(done));
    // Deno writes `close_notify` by the next event loop iteration, and emits no event for it.
    await nextIteration();
    await this.underlying.output.flush();
    await this.underlying.transport.closeWrite();
  }

  abort(): void {
    this.underlying.transport.abort?.();
  }

  /** Releases the streams. A pending handshake or write fails with `reason`. */
  stop(reason: unknown): void {
    this.#fail(reason);
    this.#ciphertext.destroy();
    this.#socket?.destroy();
    this.underlying.input.close();
    this.underlying.output.stop(reason);
  }

  async #send(action: (socket: TLSSocket, done: Done) => void): Promise<void> {
    if (!this.#socket) await this.ready;
    if (!this.#failure) {
      const error = await new Promise<Error | null | undefined>((resolve) => {
        action(this.#socket!, this.#finishWrite = resolve);
      });
      if (error) this.#failOnTlsError(error);
    }
    if (this.#failure) throw this.#failure;
    await this.underlying.output.flush();
  }

  async #writeEncrypted(bytes: Uint8Array): Promise<void> {
    // Output is held back during `#verify`, and dropped if the peer is refused. That output may
    // contain a session ticket, which any `node:tls` server in this thread would accept without
    // verifying the client's certificate again.
    if (this.#verifying && !this.#socket) {
      await this.#verifying;
      if (!this.#socket) return;
    }
    // `underlying.output` keeps the error of a failed write, and `#send` throws it when it flushes.
    await this.underlying.output.send(bytes).catch(ignore);
  }

  /**
   * Passes encrypted bytes from `underlying.input` to `node:tls`, during the handshake or while a
   * `read` is waiting. It does nothing before `start`, which sets `#handshakeAlarm`.
   */
  async #pumpInput(): Promise<void> {
    if (this.#pumping || !this.#handshakeAlarm) return;
    this.#pumping = true;
    const { input } = this.underlying;
    try {
      while (this.#wantsInput && !this.#failure && (!this.#socket || this.#plaintext.awaited)) {
        while (input.buffer.length === 0 && !input.ended) await input.fill(0);
        // At the end of input, let Deno report a handshake that the last bytes have completed.
        if (!this.#socket && input.buffer.length === 0) await nextIteration();
        if (!this.#socket) await this.#verifying;
        const { length } = input.buffer;
        this.#wantsInput = false;
        this.#receivedBytes ||= length > 0;
        if (length === 0 && !this.#socket) this.#refuse(`the ${this.#peer} left in the handshake`);
        else this.#ciphertext.push(length > 0 ? input.buffer.takeView(length) : null);
      }
    } catch (error) {
      this.#fail(error);
    }
    this.#pumping = false;
  }

  async #verify(socket: TLSSocket, refusal?: Promise<string | undefined>): Promise<void> {
    socket.on("data", (piece: Uint8Array) => this.#plaintext.push(piece))
      .on("end", () => this.#plaintext.end())
      .on("error", (error) => this.#failOnTlsError(error));
    const cause = await refusal;
    if (cause) this.#refuse(cause);
    if (this.#failure) return void socket.destroy();
    this.#socket = socket;
    this.#handshakeAlarm?.dispose();
    this.#ready.resolve({
      alpnProtocol: socket.alpnProtocol || null,
      serverName: Reflect.get(socket, "servername") || null,
      peerCertificate: socket.getPeerX509Certificate() ?? null,
    });
  }

  /**
   * Fails the handshake. A client that leaves before its first byte, as a health check does, is
   * marked as an ordinary hang-up, which is not logged.
   */
  #refuse(cause: string): void {
    const Kind = this.#receivedBytes ? Deno.errors.InvalidData : Deno.errors.UnexpectedEof;
    const isHangUp = !this.#receivedBytes && this.#peer === "client";
    this.#failAsPeerError(new Kind(`Cannot start TLS: ${cause}`), isHangUp ? "expected" : "client");
  }

  #failOnTlsError({ message }: Error): void {
    this.#failAsPeerError(new Deno.errors.InvalidData(`Cannot go on with TLS: ${message}`));
  }

  #failAsPeerError(error: Error, fault: Fault = "client"): void {
    if (!this.#failure) this.#fail(this.#connection.markError(error, fault));
  }

  #fail(error: unknown): void {
    this.#failure ??= error;
    this.#handshakeAlarm?.dispose();
    this.#ready.reject(error);
    this.#finishWrite?.();
    this.#plaintext.end(error);
  }
}
