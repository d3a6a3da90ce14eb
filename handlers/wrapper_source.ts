import { type Fault, markFault } from "../servers/runtime/faults.ts";
import { unlessAborted } from "../servers/runtime/promises.ts";
import type { Connection } from "../servers/streams/connection.ts";
import { ReadBuffer } from "../servers/streams/read_buffer.ts";
import { reasonOf, type StreamSocket } from "../servers/streams/stream_socket.ts";
import type { Source } from "./reader.ts";

/** Each line costs a copy of this much, so it is less than a connection would read at once. */
const LOOK_AHEAD = 4096;
const LARGEST_READ = 256 * 1024;

/**
 * Feeds `rfile` from a `StreamSocket` of the program's own making. It cannot share that one's
 * buffer, so it peeks, and takes no byte that the read does not need. `recv` then misses none.
 */
export class WrapperSource implements Source {
  readonly #input = { buffer: new ReadBuffer(), ended: false };
  readonly #socket: StreamSocket;
  readonly #connection: Connection | undefined;
  /** Which input of the connection the bytes here came from. `startTls` begins another. */
  #origin: unknown;
  #receiving: Promise<void> | undefined;

  /** `connection` is what `socket` wraps, if that is known. */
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
    // Without `peek`, reading ahead is all that is left.
    if (!this.#receiving && this.#socket.peek) {
      const size = lastByte === undefined ? 1 : Math.min(count, LOOK_AHEAD);
      const ahead = await unlessAborted(this.#socket.peek(size, { signal }), signal);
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

  #refuseCleartext(connection: Connection): void {
    this.#origin = connection.input;
    if (this.#input.buffer.length === 0) return;
    this.#input.buffer.clear();
    const message = "Cannot go on with TLS: what the client sent in the clear was left unread";
    connection.cut(new Deno.errors.InvalidData(message), "client");
  }
}
