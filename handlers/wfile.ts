import { allocateShared, ByteJoiner, toBytes } from "../servers/runtime/bytes.ts";
import { DONE, markHandled } from "../servers/runtime/promises.ts";
import type { Connection } from "../servers/streams/connection.ts";
import type { StreamSocket } from "../servers/streams/stream_socket.ts";

/** A handler's `wfile`. */
export interface WFile {
  /**
   * Writes bytes, or a string as UTF-8. The array may be reused once this has been awaited.
   *
   * @throws {Deno.errors.TimedOut} If the peer takes nothing for the socket's timeout.
   * @throws {Deno.errors.BrokenPipe | Deno.errors.ConnectionReset} If the peer has gone.
   * @throws {Deno.errors.BadResource} If the output has been closed.
   * @throws {RangeError} If 256 MiB of earlier writes are still waiting.
   */
  write(data: Uint8Array | string): Promise<void>;
  /**
   * Waits until all that was written has gone out. A datagram goes only when the handler ends.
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
    // With more requests already here, more replies are about to follow. A server sees to it that
    // these go out even at `Deno.exit()`, and nobody would for a connection of the program's own.
    return input.buffer.length > 0 && role !== "own" ? output.buffer(bytes) : output.send(bytes);
  }

  flush(): Promise<void> {
    return this.#connection.output.flush();
  }
}

/** The {@linkcode WFile} of a wrapper. It holds nothing back, so `sendall` cannot overtake it. */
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

/** No kernel sends a datagram as long as this, so a reply that grows past it is a runaway. */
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
