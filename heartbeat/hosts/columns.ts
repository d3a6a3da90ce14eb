/**
 * Hosts are stored as columns: each field is a typed array, and each host is a row index. As
 * objects, a million hosts would take several times the memory, and garbage collection would stop
 * the monitor for so long that arriving beats would overflow its UDP receive buffer.
 */

type Column = Uint8Array | Uint16Array | Int32Array | Uint32Array | Float64Array;

/**
 * Returns `column` if `index` is within its length. Otherwise returns a longer copy, and detaches
 * the buffer of `column`, which must not be used again.
 */
export function grownToHold<T extends Column>(column: T, index: number): T {
  if (index < column.length) return column;
  const length = Math.max(64, 2 ** Math.ceil(Math.log2(index + 1)));
  const longer = new (column.constructor as new (length: number) => T)(length);
  longer.set(column);
  // `transfer(0)` frees the old buffer now, without waiting for garbage collection.
  (column.buffer as ArrayBuffer).transfer(0);
  return longer;
}
