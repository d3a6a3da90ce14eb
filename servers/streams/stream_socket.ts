import { ignore, markHandled } from "../runtime/promises.ts";
import { check, SECONDS_OR_NULL, wholeNumber } from "../runtime/rules.ts";
import { toBytes } from "../runtime/bytes.ts";
import { Input } from "./input.ts";
import { Output } from "./output.ts";
import type { Transport } from "./transport.ts";

/** The `request` of a stream server: the connection to one client. */
export interface StreamSocket {
  /**
   * Reads up to `size` bytes, as soon as there are any. Empty at the end of input. A result of 16 KiB
   * or more may be part of a larger `ArrayBuffer`.
   */
  recv(size: number): Promise<Uint8Array<ArrayBuffer>>;
  /** Sends all of `data`. Writes go out whole and in call order, awaited or not. */
  sendall(data: Uint8Array | string): Promise<void>;
  /**
   * Makes a read or a write reject with `Deno.errors.TimedOut` after `seconds` with no progress.
   * Reading again loses no bytes. After a write has timed out, every later write fails too.
   */
  settimeout(seconds: number | null): void;
  /** Ends the output, after all that was written. Reading still works. */
  closeWrite(): Promise<void>;
  /** Closes the connection, after all that was written. The server does this for each request. */
  close(): void;
  /** The input as a web stream. Its end leaves the output open. */
  readonly readable: ReadableStream<Uint8Array<ArrayBuffer>>;
  /** The output as a web stream. Closing it is `closeWrite()`. */
  readonly writable: WritableStream<Uint8Array | string>;
}

/** How a connection was left, which tells its owner how to dispose of the transport. */
export type Ending = "broken" | "read to the end" | "unread";

const SIZE = wholeNumber(0);
/** From this size on, copying what `recv` gives would slow a transfer by a third. */
const BULK = 16 * 1024;

/** A {@linkcode StreamSocket} on any transport. */
export class Connection implements StreamSocket {
  readonly input: Input;
  readonly output: Output;

  readonly #transport: Transport;
  #dispose: ((ending: Ending) => void) | undefined;
  #closed = false;
  #writeClosed: Promise<void> | undefined;
  #readable: StreamSocket["readable"] | undefined;
  #writable: StreamSocket["writable"] | undefined;

  /** `dispose` is called once, when the connection has no more use for the transport. */
  constructor(transport: Transport, dispose: (ending: Ending) => void) {
    this.#transport = transport;
    this.#dispose = dispose;
    this.input = new Input(transport);
    this.output = new Output(transport);
  }

  async recv(size: number): Promise<Uint8Array<ArrayBuffer>> {
    check("a size", size, SIZE);
    const { input } = this;
    while (size > 0 && input.buffer.length === 0 && !input.ended) await this.fill(size);
    const count = Math.min(size, input.buffer.length);
    return count < BULK ? input.buffer.take(count) : input.buffer.takeView(count);
  }

  /** Waits for more input. Held output goes first, as the client may be waiting for it. */
  fill(hint: number): Promise<void> {
    this.output.release();
    return this.input.fill(hint);
  }

  sendall(data: Uint8Array | string): Promise<void> {
    return this.refuseWrite() ?? this.output.send(toBytes(data));
  }

  /** The rejection that a write gets once the output is closed. */
  refuseWrite(): Promise<never> | undefined {
    if (!this.#closed && !this.#writeClosed) return;
    const closed = new Deno.errors.BadResource("Cannot write: the connection is closed for output");
    return markHandled(Promise.reject(this.output.failure ?? closed));
  }

  settimeout(seconds: number | null): void {
    check("timeout", seconds, SECONDS_OR_NULL);
    this.input.setTimeout(seconds);
    this.output.setTimeout(seconds);
  }

  setNoDelay(noDelay: boolean): void {
    try {
      this.#transport.setNoDelay?.(noDelay);
    } catch {
      // The client has gone, which the next read or write reports, or a write has the socket.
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

  close(): void {
    if (this.#closed) return;
    this.#closed = true;
    const ending = this.input.ended ? "read to the end" : "unread";
    this.input.stop();
    if (this.output.idle) return this.#end(ending);
    this.output.flush().catch(ignore).then(() => this.#end(ending));
  }

  /** Closes at once, dropping unsent output. Pending reads and writes reject with `reason`. */
  abort(reason: Error): void {
    this.#closed = true;
    this.input.stop(reason);
    this.output.stop(reason);
    this.#end("broken");
  }

  #end(ending: Ending): void {
    const dispose = this.#dispose;
    this.#dispose = undefined;
    this.output.stop();
    dispose?.(this.input.failure || this.output.failure ? "broken" : ending);
  }

  get readable(): StreamSocket["readable"] {
    return this.#readable ??= new ReadableStream({
      pull: async (controller) => {
        const { input } = this;
        while (input.buffer.length === 0 && !input.ended) await this.fill(0);
        if (input.buffer.length > 0) controller.enqueue(input.buffer.take(Infinity));
        else controller.close();
      },
    }, { highWaterMark: 0 });
  }

  get writable(): StreamSocket["writable"] {
    return this.#writable ??= new WritableStream({
      write: (chunk) => this.sendall(chunk),
      close: () => this.closeWrite(),
    });
  }
}
