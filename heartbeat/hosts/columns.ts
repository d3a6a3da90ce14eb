/**
 * A host is a row number into typed arrays. As objects, a million hosts would take several times
 * the memory, and the garbage collector's walks over them would outlast the kernel's queue.
 */

type Column = Uint8Array | Uint16Array | Int32Array | Uint32Array | Float64Array;

/** Gives `column` if it has a place at `index`, or else a longer one that replaces it. */
export function grownToHold<T extends Column>(column: T, index: number): T {
  if (index < column.length) return column;
  const length = Math.max(64, 2 ** Math.ceil(Math.log2(index + 1)));
  const longer = new (column.constructor as new (length: number) => T)(length);
  longer.set(column);
  // This frees the old memory now, and not at some later collection.
  (column.buffer as ArrayBuffer).transfer(0);
  return longer;
}
