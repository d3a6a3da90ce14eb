/**
 * A host is a row number into typed arrays. As objects, a million hosts would take several times
 * the memory, and the garbage collector's walks over them would outlast the kernel's queue.
 */

type Column = Uint8Array | Uint16Array | Int32Array | Uint32Array | Float64Array;

/** Gives `column` if it has a place at `index`, or else a longer one that takes over its memory. */
export function reaching<T extends Column>(column: T, index: number): T {
  if (index < column.length) return column;
  const length = Math.max(64, 2 ** Math.ceil(Math.log2(index + 1)));
  // Unlike a copy, this frees the old memory now, and not at some later collection.
  const buffer = (column.buffer as ArrayBuffer).transferToFixedLength(
    length * column.BYTES_PER_ELEMENT,
  );
  return new (column.constructor as new (buffer: ArrayBuffer) => T)(buffer);
}
