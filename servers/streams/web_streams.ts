import { markOf } from "../runtime/faults.ts";
import type { Input } from "./input.ts";
import type { StreamSocket } from "./stream_socket.ts";

/** The members of the `Connection` class that `WebStreams` uses. */
interface Connection {
  readonly socket: StreamSocket;
  readonly input: Input;
  readonly role: string;
  readonly wouldBlock: boolean;
  fill(): Promise<void>;
  cut(reason: unknown): void;
}

/** Maps each chunk to the `WebStreams` whose `readable` produced it. */
const origins = new WeakMap<object, WebStreams>();

/**
 * A connection as a pair of web streams.
 *
 * A server closes the connections of its requests, but nothing would close a connection that the
 * program opened itself (role "own") and only piped. This class therefore closes such a connection
 * once both `readable` and `writable` have ended.
 */
export class WebStreams {
  readonly readable: ReadableStream<Uint8Array<ArrayBuffer>>;
  readonly writable: WritableStream<Uint8Array | string>;

  readonly #connection: Connection;
  readonly #open = new Set(["readable", "writable"]);
  #reading!: ReadableStreamDefaultController;
  #writing!: WritableStreamDefaultController;
  /**
   * When this `readable` is piped to the `writable` of a `WebStreams`, this function resolves the
   * write of the latest chunk without waiting for the chunk to be sent. `fail` calls it.
   */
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
   * Errors both streams, because the connection has failed and a pipe can detect that only through
   * them. A pipe from `readable` also waits for its pending write before it rejects. If the pipe's
   * destination is a `WebStreams`, that write is resolved early, since it would never finish if the
   * destination's peer had stopped reading.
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
    // If `readable` was cancelled during the wait, the bytes stay in the buffer for the next read.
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

  /**
   * Records that one stream has ended, and closes an "own" connection if both have. `failure` is
   * the reason given to `cancel` or `abort`, as when the other end of a pipe fails. If there is a
   * `failure`, an "own" connection is aborted at once, even if its other stream is still open.
   */
  #ended(half: "readable" | "writable", failure?: unknown): void {
    this.#open.delete(half);
    if (this.#connection.role !== "own") return;
    // `markOf` recognises an error that this library has marked as not being a bug, such as the
    // failure of a socket. In a proxy, which pipes two connections to each other, erroring both
    // streams with such a `failure` makes both pipes reject with that original error, and not with
    // the error of the `abort()` below.
    if (markOf(failure)) this.fail(failure);
    if (failure) this.#connection.socket.abort();
    else if (this.#open.size === 0) this.#connection.socket.close();
  }
}
