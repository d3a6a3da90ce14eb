import { Connection } from "./connection.ts";
import { ReadBuffer } from "./read_buffer.ts";
import type { StreamSocket } from "./stream_socket.ts";

/**
 * The bytes that each direction buffers before a write waits. Linux gives a real socket pair about
 * the same amount.
 */
const CAPACITY = 256 * 1024;

/** One direction of a pair. */
class Pipe {
  readonly #buffer = new ReadBuffer();
  #end: "clean" | "reset" | undefined;
  #readEnded = false;
  #changed = Promise.withResolvers<void>();

  async read(into: Uint8Array): Promise<number | null> {
    while (this.#buffer.length === 0) {
      if (this.#end === "reset") throw new Deno.errors.ConnectionReset("The other end aborted");
      if (this.#end || this.#readEnded) return null;
      await this.#changed.promise;
    }
    const bytes = this.#buffer.take(into.length);
    into.set(bytes);
    this.#notify();
    return bytes.length;
  }

  async write(bytes: Uint8Array): Promise<number> {
    while (this.#buffer.length >= CAPACITY && !this.#readEnded) await this.#changed.promise;
    if (this.#readEnded || this.#end) throw new Deno.errors.BrokenPipe("The other end is closed");
    const piece = bytes.subarray(0, CAPACITY - this.#buffer.length);
    this.#buffer.append(piece);
    this.#notify();
    return piece.length;
  }

  endWriting(how: "clean" | "reset"): void {
    this.#end ??= how;
    this.#notify();
  }

  endReading(): void {
    this.#readEnded = true;
    this.#notify();
  }

  #notify(): void {
    this.#changed.resolve();
    this.#changed = Promise.withResolvers();
  }
}

function join(input: Pipe, output: Pipe): StreamSocket {
  const unnamed = { transport: "unix", path: null };
  return new Connection({
    localAddr: unnamed,
    remoteAddr: unnamed,
    read: (buffer) => input.read(buffer),
    write: (bytes) => output.write(bytes),
    closeWrite: () => Promise.resolve(output.endWriting("clean")),
  }, (ending) => {
    output.endWriting(ending === "broken" ? "reset" : "clean");
    input.endReading();
  }, "own").socket;
}

/**
 * Makes two sockets that are connected in memory, so they need no port and no permission. Each
 * direction holds 256 KiB, and then a write waits for the other end to read.
 *
 * @example
 * ```ts
 * import { socketpair } from "@socketserver/core";
 *
 * const [left, right] = socketpair();
 * await left.sendall("ping");
 * console.log(await right.recv(4));
 * ```
 */
export function socketpair(): [StreamSocket, StreamSocket] {
  const [there, back] = [new Pipe(), new Pipe()];
  return [join(back, there), join(there, back)];
}
