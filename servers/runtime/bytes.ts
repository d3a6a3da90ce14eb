import { show } from "./rules.ts";

export const NO_BYTES: Uint8Array<ArrayBuffer> = new Uint8Array(0);

const encoder = new TextEncoder();

/** Gives data going out as bytes. A string becomes UTF-8. */
export function toBytes(data: Uint8Array | string): Uint8Array {
  if (data instanceof Uint8Array) return data;
  if (typeof data === "string") return encoder.encode(data);
  throw new TypeError(`Cannot send ${show(data)}: it must be a Uint8Array or a string`);
}

/** A smaller buffer is not worth freeing by hand. */
const MIN_DISCARD_SIZE = 16 * 1024;

/**
 * Frees the buffer of `bytes`, to which nobody else may hold a reference. V8 lets some 64 MB of
 * dead buffers pile up in each thread before it collects any.
 */
export function discard(bytes: Uint8Array<ArrayBuffer>): void {
  if (bytes.length >= MIN_DISCARD_SIZE) bytes.buffer.transfer(0);
}

function allocateOwn(size: number): Uint8Array<ArrayBuffer> {
  return new Uint8Array(size);
}

/** Collects copies of small pieces in one array, which doubles when it is full. */
export class ByteJoiner {
  readonly #allocate: typeof allocateOwn;
  #bytes = NO_BYTES;
  #length = 0;
  #lastLength = 0;

  constructor(allocate: typeof allocateOwn = allocateOwn) {
    this.#allocate = allocate;
  }

  get length(): number {
    return this.#length;
  }

  append(piece: Uint8Array): void {
    const length = this.#length + piece.length;
    if (length > this.#bytes.length) {
      // One batch tends to be like the last, so that size usually saves growing.
      const grown = this.#allocate(Math.max(length, 2 * this.#length, this.#lastLength));
      if (this.#length > 0) grown.set(this.#bytes);
      discard(this.#bytes);
      this.#bytes = grown;
    }
    this.#bytes.set(piece, this.#length);
    this.#length = length;
  }

  /** Hands over all that was appended, and starts afresh. */
  take(): Uint8Array<ArrayBuffer> {
    const bytes = this.#bytes;
    const length = this.#lastLength = this.#length;
    this.#bytes = NO_BYTES;
    this.#length = 0;
    return length === bytes.length ? bytes : bytes.subarray(0, length);
  }
}

/** Small arrays are cut from a block of this size. An `ArrayBuffer` each costs a microsecond. */
const BLOCK_SIZE = 8 * 1024;
let block = new Uint8Array(0);
let blockUsed = 0;

/**
 * Allocates an array that may share its buffer, for bytes that go to the kernel and nowhere else.
 */
export function allocateShared(size: number): Uint8Array<ArrayBuffer> {
  if (size > BLOCK_SIZE / 4) return new Uint8Array(size);
  if (blockUsed + size > block.length) [block, blockUsed] = [new Uint8Array(BLOCK_SIZE), 0];
  return block.subarray(blockUsed, blockUsed += size);
}

let mayKeepMemory = true;

/**
 * Call before a run of large allocations. After each collection glibc hands freed memory back to
 * the kernel, and faulting it in again costs nearly a third of a bulk transfer's speed. It keeps
 * twice the largest block that it has seen freed, up to 32 MiB, so this shows it one, without
 * touching a page.
 */
export function keepFreedMemory(): void {
  if (!mayKeepMemory) return;
  mayKeepMemory = false;
  new ArrayBuffer(30 * 1024 * 1024).transfer(0);
}

/**
 * Turns {@linkcode keepFreedMemory} off in this thread. Call it in each thread of a process that
 * has Workers: glibc would keep that much for every one of them, and go on keeping it when they
 * end.
 */
export function neverKeepFreedMemory(): void {
  mayKeepMemory = false;
}
