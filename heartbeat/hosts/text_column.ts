import { grownToHold } from "./columns.ts";

/** Each text is stored in a cell whose size is this many bytes times a power of two. */
const SMALLEST_CELL = 16;

const encoder = new TextEncoder();
const decoder = new TextDecoder("utf-8", { ignoreBOM: true });
/**
 * A buffer for encoding one text. It has room for any host name: 253 characters of four bytes,
 * which Unicode normalization can make three times as long.
 */
const scratch = new Uint8Array(4096);

/** Returns how many times `SMALLEST_CELL` has to be doubled to hold `length` bytes. */
function doublingsFor(length: number): number {
  return 32 - Math.clz32((length - 1) / SMALLEST_CELL);
}

function isDigit(byte: number): boolean {
  return byte >= 0x30 && byte <= 0x39;
}

/** Stores a short text for each row, as UTF-8 outside the JavaScript heap. Rows start empty. */
export class TextColumn {
  #bytes = new Uint8Array(0);
  #used = 0;
  /** The offset of each row's text in `#bytes`, in units of `SMALLEST_CELL`. */
  #cells = new Uint32Array(0);
  #lengths = new Uint16Array(0);
  /** The free cells, with one list for each cell size. */
  readonly #free: number[][] = [];

  get(row: number): string {
    return decoder.decode(this.bytesOf(row));
  }

  /** Returns a view of the row's bytes, which is valid only until the next `set`. */
  bytesOf(row: number): Uint8Array {
    const start = this.#start(row);
    return this.#bytes.subarray(start, start + this.#lengths[row]);
  }

  set(row: number, text: string): void {
    this.#cells = grownToHold(this.#cells, row);
    this.#lengths = grownToHold(this.#lengths, row);
    const before = this.#lengths[row];
    if (before > 0) (this.#free[doublingsFor(before)] ??= []).push(this.#cells[row]);
    const length = this.#lengths[row] = encoder.encodeInto(text, scratch).written;
    if (length === 0) return;
    this.#cells[row] = this.#takeCell(doublingsFor(length));
    for (let i = 0, start = this.#start(row); i < length; i++) this.#bytes[start + i] = scratch[i];
  }

  /**
   * For a row that has been set, the same as `get(row) === text`, but it allocates nothing if
   * `text` is ASCII.
   */
  equals(row: number, text: string): boolean {
    const bytes = this.#bytes, start = this.#start(row), length = this.#lengths[row];
    if (length < text.length) return false;
    for (let i = 0; i < text.length; i++) {
      const code = text.charCodeAt(i);
      if (code > 0x7f) return this.get(row) === text;
      if (code !== bytes[start + i]) return false;
    }
    return length === text.length;
  }

  /** Whether the row's text contains the UTF-8 bytes `part`. */
  includes(row: number, part: Uint8Array): boolean {
    const bytes = this.#bytes, start = this.#start(row);
    for (let at = start + this.#lengths[row] - part.length; at >= start; at--) {
      let same = 0;
      while (same < part.length && bytes[at + same] === part[same]) same++;
      if (same === part.length) return true;
    }
    return false;
  }

  /** Compares two rows' texts in natural order, which puts `web-9` before `web-10`. */
  compare(a: number, b: number): number {
    const bytes = this.#bytes;
    let i = this.#start(a), j = this.#start(b), inNumber = false;
    const endA = i + this.#lengths[a], endB = j + this.#lengths[b];
    for (; i < endA && j < endB && bytes[i] === bytes[j]; i++, j++) inNumber = isDigit(bytes[i]);
    if (i === endA || j === endB) return endA - i - (endB - j);
    const digitsA = this.#digits(i, endA), digitsB = this.#digits(j, endB);
    const areNumbers = inNumber || (digitsA > 0 && digitsB > 0);
    return (areNumbers && digitsA - digitsB) || bytes[i] - bytes[j];
  }

  #digits(from: number, end: number): number {
    let at = from;
    while (at < end && isDigit(this.#bytes[at])) at++;
    return at - from;
  }

  #start(row: number): number {
    return this.#cells[row] * SMALLEST_CELL;
  }

  #takeCell(doublings: number): number {
    const free = this.#free[doublings]?.pop();
    if (free !== undefined) return free;
    const cell = this.#used;
    this.#used += 1 << doublings;
    this.#bytes = grownToHold(this.#bytes, this.#used * SMALLEST_CELL - 1);
    return cell;
  }
}
