import { markOf } from "../runtime/faults.ts";
import type { Input } from "./input.ts";
import type { StreamSocket } from "./stream_socket.ts";

/** What the streams need of their connection. */
interface Connection {
  readonly socket: StreamSocket;
  readonly input: Input;
  readonly role: string;
  readonly wouldBlock: boolean;
  fill(): Promise<void>;
  cut(reason: unknown): void;
}

/** The streams that each chunk was read from. */
const origins = new WeakMap<object, WebStreams>();

/**
 * A connection as a pair of web streams. A server closes its requests, but nobody else is there to
 * close an outgoing connection that was only piped. So its streams do, when both have ended.
 */
export class WebStreams {
  readonly readable: ReadableStream<Uint8Array<ArrayBuffer>>;
  readonly writable: WritableStream<Uint8Array | string>;

  readonly #connection: Connection;
  readonly #open = new Set(["readable", "writable"]);
  #reading!: ReadableStreamDefaultController;
  #writing!: WritableStreamDefaultController;
  /** Ends the wait of another socket's `writable` for a chunk from here. */
  #releaseSink: (() => void) | undefined;

  constructor(connection: Connection) {
    this.#connection = connection;
    this.readable = new ReadableStream({
      start: (controller) => void (this.#reading = controller),
      pull: (controller) => this.#pull(controller),
      cancel: (reason) => this.#ended("readable", reason),
    }, { highWaterMark: 0 });
    this.writable = new WritableStream({
      start: (controller) => void (this.#writing = controller),
      write: (chunk) => this.#write(chunk).catch((error) => this.#throw("writable", error)),
      close: () => connection.socket.closeWrite().finally(() => this.#ended("writable")),
      abort: (reason) => this.#ended("writable", reason ?? true),
    });
  }

  /**
   * The connection has failed. A pipe learns that only from its streams, and even then waits for
   * its write, which a peer that does not read would hold up for good.
   */
  fail(error: unknown): void {
    if (this.#open.delete("readable")) this.#reading.error(error);
    if (this.#open.delete("writable")) this.#writing.error(error);
    this.#releaseSink?.();
  }

  #write(chunk: Uint8Array | string): Promise<void> {
    const sent = this.#connection.socket.sendall(chunk);
    const origin = origins.get(chunk as object);
    if (!origin) return sent;
    return new Promise((resolve, reject) => sent.then(origin.#releaseSink = resolve, reject));
  }

  async #pull(controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> {
    const connection = this.#connection;
    try {
      while (connection.wouldBlock) await connection.fill();
    } catch (error) {
      if (connection.role === "own" && connection.input.failure) connection.cut(error);
      this.#throw("readable", error);
    }
    // Once the stream has been cancelled, what came belongs to the next read.
    if (!this.#open.has("readable")) return;
    const { buffer } = connection.input;
    if (buffer.length > 0) {
      const chunk = buffer.take(Infinity);
      origins.set(chunk, this);
      return controller.enqueue(chunk);
    }
    controller.close();
    this.#ended("readable");
  }

  #throw(half: "readable" | "writable", error: unknown): never {
    this.#ended(half);
    throw error;
  }

  /** With a `failure`, the other end of a pipe has broken. */
  #ended(half: "readable" | "writable", failure?: unknown): void {
    this.#open.delete(half);
    if (this.#connection.role !== "own") return;
    // Both pipes of a proxy then reject with the error of the socket that failed, whichever is first.
    if (markOf(failure)) this.fail(failure);
    if (failure) this.#connection.socket.abort();
    else if (this.#open.size === 0) this.#connection.socket.close();
  }
}
