import { allocateShared, ByteJoiner, toBytes } from "../servers/runtime/bytes.ts";
import { DONE, markHandled } from "../servers/runtime/promises.ts";
import type { Connection } from "../servers/streams/connection.ts";
import type { StreamSocket } from "../servers/streams/stream_socket.ts";

/** A handler's `wfile`: the output to the client. */
export interface WFile {
  /**
   * Writes bytes, or a string as UTF-8. The array may be reused once the returned promise has
   * resolved.
   *
   * @throws {Deno.errors.TimedOut} If the peer accepts no bytes within the socket's timeout.
   * @throws {Deno.errors.BrokenPipe | Deno.errors.ConnectionReset} If the peer has gone.
   * @throws {Deno.errors.BadResource} If the output has been closed.
   * @throws {RangeError} If 256 MiB of earlier writes are still waiting, or if the reply to a
   * datagram would exceed 16 MiB.
   */
  write(data: Uint8Array | string): Promise<void>;
  /**
   * Waits until everything written has been sent. For a datagram it does nothing, because the reply
   * is sent only when the handler ends.
   *
   * If the request is a `StreamSocket` that you implemented, `flush` waits only for the latest
   * write, and throws only that write's error.
   *
   * @throws The error of an earlier write that failed.
   */
  flush(): Promise<void>;
}

/** The {@linkcode WFile} of a connection. */
export class StreamWriter implements WFile {
  readonly #connection: Connection;
  readonly #bufferSize: number;

  constructor(connection: Connection, bufferSize: number) {
    this.#connection = connection;
    this.#bufferSize = bufferSize;
  }

  write(data: Uint8Array | string): Promise<void> {
    const { input, output, role } = this.#connection;
    const refusal = this.#connection.refuseWrite();
    if (refusal) return refusal;
    const bytes = toBytes(data);
    if (this.#bufferSize > 0) return output.buffer(bytes, this.#bufferSize);
    // Unread input means that the client is pipelining and more replies will follow, so the write
    // is deferred to the end of the event loop iteration and sent together with those replies. If
    // the program calls `Deno.exit()` before then, the server sends the deferred writes. A
    // connection that the program opened itself (the role "own") has no server to do that, and
    // could lose a deferred write, so its writes are never deferred.
    return input.buffer.length > 0 && role !== "own" ? output.buffer(bytes) : output.send(bytes);
  }

  flush(): Promise<void> {
    return this.#connection.output.flush();
  }
}

/**
 * The {@linkcode WFile} of a `StreamSocket` that the user implemented, such as a wrapper. It does
 * not buffer, so its writes stay in order with direct calls of the socket's `sendall`.
 */
export class WrapperWriter implements WFile {
  readonly #socket: StreamSocket;
  #last = DONE;

  constructor(socket: StreamSocket) {
    this.#socket = socket;
  }

  write(data: Uint8Array | string): Promise<void> {
    return this.#last = markHandled(Promise.resolve(this.#socket.sendall(toBytes(data))));
  }

  flush(): Promise<void> {
    return this.#last;
  }
}

/**
 * The maximum size of a datagram reply. No kernel sends a datagram of 16 MiB, so the limit only
 * stops a handler that writes without end from using up memory.
 */
const LARGEST_REPLY = 16 * 1024 * 1024;

/** The {@linkcode WFile} of a datagram, which collects the reply. */
export class PacketWriter implements WFile {
  readonly reply: ByteJoiner = new ByteJoiner(allocateShared);

  write(data: Uint8Array | string): Promise<void> {
    const bytes = toBytes(data);
    const length = this.reply.length + bytes.length;
    if (length > LARGEST_REPLY) {
      throw new RangeError(`Cannot write: a reply of ${length} bytes does not fit in a datagram`);
    }
    this.reply.append(bytes);
    return DONE;
  }

  flush(): Promise<void> {
    return DONE;
  }
}
