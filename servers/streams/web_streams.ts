import type { Connection } from "./connection.ts";

/**
 * A connection as a pair of web streams. A server closes its requests, but nobody else is there to
 * close an outgoing connection that was only piped. So its streams do, when both have ended.
 */
export class WebStreams {
  readonly readable: ReadableStream<Uint8Array<ArrayBuffer>>;
  readonly writable: WritableStream<Uint8Array | string>;

  readonly #connection: Connection;
  readonly #open = new Set(["readable", "writable"]);
  #controller!: WritableStreamDefaultController;

  constructor(connection: Connection) {
    this.#connection = connection;
    this.readable = new ReadableStream({
      pull: (controller) => this.#pull(controller),
      cancel: (reason) => this.#ended("readable", reason),
    }, { highWaterMark: 0 });
    this.writable = new WritableStream({
      start: (controller) => void (this.#controller = controller),
      write: (chunk) => connection.sendall(chunk).catch((error) => this.#throw("writable", error)),
      close: () => connection.closeWrite().finally(() => this.#ended("writable")),
      abort: (reason) => this.#ended("writable", reason ?? true),
    });
  }

  /** Nothing more can be written. A pipe that is waiting for its source learns that only so. */
  fail(error: unknown): void {
    if (!this.#open.has("writable")) return;
    this.#controller.error(error);
    this.#ended("writable");
  }

  async #pull(controller: ReadableStreamDefaultController<Uint8Array>): Promise<void> {
    const connection = this.#connection;
    try {
      while (connection.starved) await connection.fill();
    } catch (error) {
      if (connection.role === "own" && connection.input.failure) this.fail(error);
      this.#throw("readable", error);
    }
    // Once the stream has been cancelled, what came belongs to the next read.
    if (!this.#open.has("readable")) return;
    const { buffer } = connection.input;
    if (buffer.length > 0) return controller.enqueue(buffer.take(Infinity));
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
    if (failure) this.#connection.abort();
    else if (this.#open.size === 0) this.#connection.close();
  }
}
