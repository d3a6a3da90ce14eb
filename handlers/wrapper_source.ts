import { type Fault, markFault } from "../servers/runtime/faults.ts";
import { unlessAborted } from "../servers/runtime/promises.ts";
import type { Connection } from "../servers/streams/connection.ts";
import { ReadBuffer } from "../servers/streams/read_buffer.ts";
import { reasonOf, type StreamSocket } from "../servers/streams/stream_socket.ts";
import type { Source } from "./reader.ts";

/**
 * The most bytes to peek at when searching for a line's end or a separator. It is far below
 * `LARGEST_READ`, because there is a peek for each line and every peek copies the bytes.
 */
const LOOK_AHEAD = 4096;
/** The most bytes to request in one `recv` call. */
const LARGEST_READ = 256 * 1024;

/**
 * The source of an `rfile` over a `StreamSocket` that the user implemented, such as a wrapper. That
 * socket's buffer cannot be shared with the `rfile`. So if the socket has a `peek` method, this
 * class peeks first and then receives only the bytes that the current read needs. The remaining
 * bytes stay available to the socket's `recv`.
 */
export class WrapperSource implements Source {
  readonly #input = { buffer: new ReadBuffer(), ended: false };
  readonly #socket: StreamSocket;
  readonly #connection: Connection | undefined;
  /**
   * The connection's `input` object at the time that the buffered bytes were read. `startTls`
   * replaces that object, so a different one shows that TLS has started since.
   */
  #origin: unknown;
  #receiving: Promise<void> | undefined;

  /** `connection` is the connection that `socket` wraps, if that is known. */
  constructor(socket: StreamSocket, connection?: Connection) {
    this.#socket = socket;
    this.#connection = connection;
    this.#origin = connection?.input;
  }

  get input(): Source["input"] {
    if (this.#origin !== this.#connection?.input) this.#refuseCleartext(this.#connection!);
    return this.#input;
  }

  markError<T>(error: T, fault: Fault = "client"): T {
    return this.#connection?.markError(error, fault) ?? markFault(fault, error);
  }

  fill(signal: AbortSignal | undefined, maxBytes: number, lastByte?: number): Promise<void> {
    return this.#fill(signal, maxBytes, lastByte).catch((error) => {
      throw signal && error === signal.reason ? reasonOf(signal, this) : error;
    });
  }

  async #fill(signal: AbortSignal | undefined, maxBytes: number, lastByte?: number): Promise<void> {
    const { buffer } = this.input;
    const had = buffer.position + buffer.length;
    let count = Math.min(maxBytes || LARGEST_READ, LARGEST_READ);
    // If the socket has no `peek`, the end of a line cannot be found in advance, so the `recv`
    // below may read ahead.
    if (!this.#receiving && this.#socket.peek) {
      const size = lastByte === undefined ? 1 : Math.min(count, LOOK_AHEAD);
      const ahead = await unlessAborted(this.#socket.peek(size, { signal }), signal);
      // If a concurrent read added bytes to the buffer during the peek, return without receiving
      // more, because those bytes may be all that the caller needs.
      if (buffer.position + buffer.length > had) return;
      if (lastByte !== undefined) count = ahead.indexOf(lastByte) + 1 || ahead.length || 1;
    }
    this.#receiving ??= this.#receive(count).finally(() => this.#receiving = undefined);
    await unlessAborted(this.#receiving, signal);
  }

  async #receive(count: number): Promise<void> {
    const bytes = await this.#socket.recv(count);
    if (bytes.length > 0) this.input.buffer.append(bytes);
    else this.#input.ended = true;
  }

  /**
   * Called once TLS has started. It aborts the connection if cleartext bytes are still buffered,
   * because the handler would otherwise read them as if they had arrived over TLS.
   */
  #refuseCleartext(connection: Connection): void {
    this.#origin = connection.input;
    if (this.#input.buffer.length === 0) return;
    this.#input.buffer.clear();
    const message = "Cannot go on with TLS: what the client sent in the clear was left unread";
    connection.cut(new Deno.errors.InvalidData(message), "client");
  }
}
