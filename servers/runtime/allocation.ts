/** Ways round the cost of an `ArrayBuffer`. Each of them shows in `deno task bench`. */

/** A smaller buffer is not worth freeing by hand. */
const LARGE = 16 * 1024;

/**
 * Frees the buffer of `bytes`, to which nobody else may hold a reference. V8 lets some 64 MB of dead
 * buffers pile up in each thread before it collects any.
 */
export function discard(bytes: Uint8Array<ArrayBuffer>): void {
  if (bytes.length >= LARGE) bytes.buffer.transfer(0);
}

let mayKeepMemory = true;

/**
 * Call before a run of large allocations. After each collection glibc hands freed memory back to the
 * kernel, and faulting it in again costs up to a fifth of a bulk transfer's speed. It keeps twice the
 * largest block that it has seen freed, up to 32 MiB, so this shows it one, without touching a page.
 */
export function keepFreedMemory(): void {
  if (!mayKeepMemory) return;
  mayKeepMemory = false;
  new ArrayBuffer(30 * 1024 * 1024).transfer(0);
}

/**
 * Turns {@linkcode keepFreedMemory} off in this thread. Call it in each thread of a process that has
 * Workers: glibc would keep that much for every one of them, and go on keeping it when they end.
 */
export function neverKeepFreedMemory(): void {
  mayKeepMemory = false;
}

/** Small arrays are cut from a block of this size. An `ArrayBuffer` each costs a microsecond. */
const BLOCK = 8 * 1024;
let block = new Uint8Array(0);
let blockUsed = 0;

/** Allocates an array that may share its buffer, for bytes that go to the kernel and nowhere else. */
export function allocateShared(size: number): Uint8Array<ArrayBuffer> {
  if (size > BLOCK / 4) return new Uint8Array(size);
  if (blockUsed + size > block.length) [block, blockUsed] = [new Uint8Array(BLOCK), 0];
  return block.subarray(blockUsed, blockUsed += size);
}
