import type { Address } from "../runtime/address.ts";
import { MSG_DONTWAIT } from "./libc.ts";
import type { RawSocket } from "./raw_socket.ts";
import { readAddress, SOCKADDR_SIZE } from "./sockaddr.ts";

/**
 * A received datagram and its sender. `data` shares its buffer with no other array. It is `null` if
 * the datagram counts as truncated (see `Batch.room`).
 */
export type Arrival = [data: Uint8Array<ArrayBuffer> | null, sender: Address];

/**
 * The most datagrams per `recvmmsg` call. This many make the cost of the call itself small, and
 * still fit in the CPU cache.
 */
const MOST_DATAGRAMS = 32;
/**
 * A batch reserves one slot of memory for each datagram that it can receive. This limits the total
 * size of the slots, except that a batch always has at least one. Only the pages that datagrams
 * have been written to use physical memory.
 */
const MOST_BYTES = 4 * 1024 * 1024;

/**
 * The size of `struct mmsghdr` (`HEADER`) and the offsets of the fields in use, in 32-bit words.
 */
const [HEADER, NAME, NAME_LENGTH, VECTOR, VECTOR_COUNT, LENGTH] = [16, 0, 2, 4, 6, 14];
/** The size in bytes of `struct iovec`, which is a pointer and a length. */
const VECTOR_SIZE = 16;

function addressOf(array: Uint8Array<ArrayBuffer> | BigUint64Array<ArrayBuffer>): bigint {
  return Deno.UnsafePointer.value(Deno.UnsafePointer.of(array));
}

/** Receives several datagrams with one `recvmmsg` call. `take` returns them one at a time. */
export class Batch {
  /**
   * The size in bytes of each datagram's slot. A datagram that fills its slot counts as truncated.
   */
  readonly room: number;

  readonly #socket: RawSocket;
  readonly #headers: Uint32Array<ArrayBuffer>;
  // `#headers` holds raw pointers into `#vectors` and `#names`, and `#vectors` holds raw pointers
  // into `#slots`. The garbage collector cannot see those pointers, so `#vectors`, `#names` and
  // `#slots` must remain fields to keep their arrays alive.
  readonly #vectors: BigUint64Array<ArrayBuffer>;
  readonly #names: Uint8Array<ArrayBuffer>[] = [];
  readonly #slots: Uint8Array<ArrayBuffer>;
  readonly #unpacked: (Arrival | Error)[] = [];

  constructor(socket: RawSocket, room: number) {
    this.#socket = socket;
    this.room = room;
    const capacity = Math.max(1, Math.min(MOST_DATAGRAMS, Math.floor(MOST_BYTES / room)));
    this.#headers = new Uint32Array(capacity * HEADER);
    this.#vectors = new BigUint64Array(capacity * 2);
    this.#slots = new Uint8Array(capacity * room);
    const names = new ArrayBuffer(capacity * SOCKADDR_SIZE);
    const fields = new BigUint64Array(this.#headers.buffer);
    for (let i = 0; i < capacity; i++) {
      this.#names.push(new Uint8Array(names, i * SOCKADDR_SIZE, SOCKADDR_SIZE));
      this.#vectors.set(
        [addressOf(this.#slots) + BigInt(i * room), BigInt(room)],
        2 * i,
      );
      fields[(i * HEADER + NAME) / 2] = addressOf(this.#names[i]);
      fields[(i * HEADER + VECTOR) / 2] = addressOf(this.#vectors) + BigInt(i * VECTOR_SIZE);
      this.#headers[i * HEADER + VECTOR_COUNT] = 1;
      this.#headers[i * HEADER + NAME_LENGTH] = SOCKADDR_SIZE;
    }
  }

  get empty(): boolean {
    return this.#unpacked.length === 0;
  }

  /**
   * Receives the datagrams that the kernel has queued, up to one for each slot, without blocking.
   * If `recvmmsg` fails, the error is ignored and nothing is received.
   */
  fill(): void {
    const { libc: { symbols }, descriptor } = this.#socket;
    const count = symbols.recvmmsg(
      descriptor,
      this.#headers,
      this.#names.length,
      MSG_DONTWAIT,
      null,
    );
    // Unpacking all datagrams in one loop is faster than unpacking each in `take`, where the
    // server's work on the previous datagram would come in between. They are pushed in reverse, so
    // that `pop` returns them in order of arrival.
    for (let i = count - 1; i >= 0; i--) this.#unpacked.push(this.#unpack(i));
  }

  take(): Arrival {
    const next = this.#unpacked.pop()!;
    if (Array.isArray(next)) return next;
    throw next;
  }

  #unpack(i: number): Arrival | Error {
    const start = i * this.room;
    const length = this.#headers[i * HEADER + LENGTH];
    const nameLength = this.#headers[i * HEADER + NAME_LENGTH];
    this.#headers[i * HEADER + NAME_LENGTH] = SOCKADDR_SIZE;
    const data = length < this.room ? this.#slots.slice(start, start + length) : null;
    try {
      return [data, readAddress(this.#names[i], nameLength)];
    } catch (error) {
      return error as Error;
    }
  }
}
