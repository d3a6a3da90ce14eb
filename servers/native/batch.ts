import type { Address } from "../runtime/address.ts";
import { MSG_DONTWAIT } from "./libc.ts";
import type { RawSocket } from "./raw_socket.ts";
import { readAddress, SOCKADDR_SIZE } from "./sockaddr.ts";

/** A datagram with a buffer of its own, or `null` if it was cut short, and its sender. */
export type Arrival = [data: Uint8Array<ArrayBuffer> | null, sender: Address];

/** A call's own cost is then spread thin, and its datagrams still fit in the cache. */
const MOST_DATAGRAMS = 32;
/** Only the pages that datagrams have reached take memory. */
const MOST_BYTES = 4 * 1024 * 1024;

/** `struct mmsghdr` in 32-bit words, with the place of each field that is used. */
const [HEADER, NAME, NAME_LENGTH, VECTOR, VECTOR_COUNT, LENGTH] = [16, 0, 2, 4, 6, 14];
/** `struct iovec`, in bytes: a pointer and a length. */
const VECTOR_SIZE = 16;

function addressOf(array: Uint8Array<ArrayBuffer> | BigUint64Array<ArrayBuffer>): bigint {
  return Deno.UnsafePointer.value(Deno.UnsafePointer.of(array));
}

/** The datagrams of one `recvmmsg`, handed out one at a time. */
export class Batch {
  /** The bytes in a slot. */
  readonly room: number;

  readonly #socket: RawSocket;
  readonly #headers: Uint32Array<ArrayBuffer>;
  // The headers point into these three, which only these fields keep from being collected.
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

  /** Takes what the kernel holds, without waiting. A failure leaves the batch empty. */
  fill(): void {
    const { libc: { symbols }, descriptor } = this.#socket;
    const count = symbols.recvmmsg(
      descriptor,
      this.#headers,
      this.#names.length,
      MSG_DONTWAIT,
      null,
    );
    // All in one go is faster than each between two replies. The first goes last, for `pop`.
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
