/** Small arrays are cut from a block of this size. An `ArrayBuffer` each costs a microsecond. */
const BLOCK = 8 * 1024;
let block = new Uint8Array(0);
let blockUsed = 0;

/**
 * Allocates an array that may share its buffer, for bytes that go to the kernel and nowhere else.
 */
export function allocateShared(size: number): Uint8Array<ArrayBuffer> {
  if (size > BLOCK / 4) return new Uint8Array(size);
  if (blockUsed + size > block.length) [block, blockUsed] = [new Uint8Array(BLOCK), 0];
  return block.subarray(blockUsed, blockUsed += size);
}
