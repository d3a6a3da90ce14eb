import { show } from "./rules.ts";

export const NO_BYTES: Uint8Array<ArrayBuffer> = new Uint8Array(0);

const encoder = new TextEncoder();

/** Converts data that is to be sent to bytes. A string is encoded as UTF-8. */
export function toBytes(data: Uint8Array | string): Uint8Array {
  if (data instanceof Uint8Array) return data;
  if (typeof data === "string") return encoder.encode(data);
  throw new TypeError(`Cannot send ${show(data)}: it must be a Uint8Array or a string`);
}

/**
 * The smallest buffer that {@linkcode discard} frees. Freeing a smaller one is not worth the cost.
 */
const MIN_DISCARD_SIZE = 16 * 1024;

/**
 * Frees the buffer of `bytes` at once, unless `bytes` is shorter than `MIN_DISCARD_SIZE`. The
 * caller must hold the only reference to that buffer. Left to itself, V8 lets about 64 MB of unused
 * buffers build up in each thread before it collects any.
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
      // Each `take` usually returns about as many bytes as the previous `take` did, so allocating
      // at least `#lastLength` usually avoids growing the array again.
      const grown = this.#allocate(Math.max(length, 2 * this.#length, this.#lastLength));
      if (this.#length > 0) grown.set(this.#bytes);
      discard(this.#bytes);
      this.#bytes = grown;
    }
    this.#bytes.set(piece, this.#length);
    this.#length = length;
  }

  /** Returns everything that was appended, and empties the joiner. */
  take(): Uint8Array<ArrayBuffer> {
    const bytes = this.#bytes;
    const length = this.#lastLength = this.#length;
    this.#bytes = NO_BYTES;
    this.#length = 0;
    return length === bytes.length ? bytes : bytes.subarray(0, length);
  }
}

/**
 * The size of the blocks from which {@linkcode allocateShared} takes small arrays. Allocating a
 * separate `ArrayBuffer` for each array would cost about a microsecond.
 */
const BLOCK_SIZE = 8 * 1024;
let block = new Uint8Array(0);
let blockUsed = 0;

/**
 * Allocates an array that may share its `ArrayBuffer` with other arrays. Use it only for bytes that
 * go straight to the kernel, because user code could reach the other arrays through `.buffer`.
 */
export function allocateShared(size: number): Uint8Array<ArrayBuffer> {
  if (size > BLOCK_SIZE / 4) return new Uint8Array(size);
  if (blockUsed + size > block.length) [block, blockUsed] = [new Uint8Array(BLOCK_SIZE), 0];
  return block.subarray(blockUsed, blockUsed += size);
}

let mayKeepMemory = true;

/**
 * Makes glibc keep freed memory for reuse. Call it before a series of large allocations.
 *
 * By default glibc returns freed memory to the kernel after each garbage collection, and the page
 * faults from using it again cost nearly a third of a bulk transfer's speed. But once a large block
 * of at most 32 MiB has been freed, glibc raises the amount of freed memory that it keeps to twice
 * the size of that block. So this function allocates and frees a 30 MiB block, once, without
 * touching any of its pages.
 */
export function keepFreedMemory(): void {
  if (!mayKeepMemory) return;
  mayKeepMemory = false;
  new ArrayBuffer(30 * 1024 * 1024).transfer(0);
}

/**
 * Turns {@linkcode keepFreedMemory} off in this thread. Call it in each thread of a process that
 * has Workers. Otherwise glibc would keep tens of megabytes of freed memory for every Worker, even
 * after the Worker has ended.
 */
export function neverKeepFreedMemory(): void {
  mayKeepMemory = false;
}
