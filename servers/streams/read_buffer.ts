import { NO_BYTES } from "../runtime/bytes.ts";

const LF = 10;
/**
 * How many times in a row `take` may find the buffer empty before it throws. A read normally waits
 * for bytes before it calls `take`, so an empty buffer means the end of input. A program that
 * keeps reading there is in an endless loop. Reads at the end of input never wait, so the loop
 * would block the event loop and no timeout could stop it.
 */
const MOST_EMPTY_READS = 100_000;

/** A buffer of bytes that have been received but not yet consumed. */
export class ReadBuffer {
  #bytes: Uint8Array<ArrayBuffer>;
  #start = 0;
  #end: number;
  /**
   * The index at which `lineLength` resumes its search for a line feed, so that each byte of a long
   * line is scanned only once.
   */
  #searched = 0;
  /**
   * Whether `take` or `takeView` has given `#bytes`, or a view of it, to a caller. If so, `room`
   * must allocate a new array, so as not to overwrite the caller's bytes.
   */
  #lent = false;
  #emptyReads = 0;
  /** The value of `position` when `#start` was last moved back to 0. */
  #offset = 0;

  constructor(bytes: Uint8Array<ArrayBuffer> = NO_BYTES) {
    this.#bytes = bytes;
    this.#end = bytes.length;
  }

  get length(): number {
    return this.#end - this.#start;
  }

  /** How many bytes have ever been removed, whether they were taken or cleared. */
  get position(): number {
    return this.#offset + this.#start;
  }

  /** Returns the buffered bytes without removing them. The view is valid until the next change. */
  view(): Uint8Array<ArrayBuffer> {
    // An empty buffer must not make a view of `#bytes`. `take` may have returned that very array,
    // and if its caller has since transferred the `ArrayBuffer`, `subarray` would throw.
    return this.length === 0 ? NO_BYTES : this.#bytes.subarray(this.#start, this.#end);
  }

  clear(): void {
    this.#start = this.#end;
  }

  append(bytes: Uint8Array): void {
    this.room(bytes.length).set(bytes);
    this.commit(bytes.length);
  }

  /** Returns the length of the first line, with its line feed, or 0 if no line is complete yet. */
  lineLength(): number {
    const bytes = this.#bytes;
    const end = this.#end;
    let at = Math.max(this.#start, this.#searched);
    while (at < end && bytes[at] !== LF) at++;
    this.#searched = at;
    return at < end ? at + 1 - this.#start : 0;
  }

  /** Removes up to `count` bytes, and returns them in an array with its own `ArrayBuffer`. */
  take(count: number): Uint8Array<ArrayBuffer> {
    const start = this.#start;
    if (start === this.#end && ++this.#emptyReads > MOST_EMPTY_READS) {
      throw new RangeError(
        "Cannot go on reading at the end of input: an empty array is truthy, so test its length",
      );
    }
    this.#start = Math.min(start + count, this.#end);
    if (this.#start === start) return new Uint8Array(0);
    if (this.#start - start !== this.#bytes.length) return this.#bytes.slice(start, this.#start);
    this.#lent = true;
    return this.#bytes;
  }

  /**
   * Removes `count` bytes, and usually returns a view of them, not a copy. A view forces the next
   * `room` to allocate a new array. Copying is cheaper than that allocation if the bytes are all
   * that is buffered and fill at most half of `#bytes`. Such bytes are therefore copied, unless
   * `#lent` is already set, in which case `room` has to allocate anyway.
   */
  takeView(count: number): Uint8Array<ArrayBuffer> {
    if (!this.#lent && count === this.length && 2 * count <= this.#bytes.length) {
      return this.take(count);
    }
    this.#lent = true;
    return this.#bytes.subarray(this.#start, this.#start += count);
  }

  /**
   * Makes room for at least `wanted` more bytes, and returns all the free space. The array grows by
   * doubling, so that filling it takes linear time. It shrinks again when it is mostly unused.
   */
  room(wanted: number): Uint8Array {
    const length = this.length;
    const needed = length + wanted;
    const old = this.#bytes;
    if (this.#lent || old.length < needed || old.length > 4 * needed) {
      this.#lent = false;
      this.#bytes = new Uint8Array(needed + length);
      if (length > 0) this.#bytes.set(old.subarray(this.#start, this.#end));
    } else if (length > 0 && this.#start > 0) {
      old.copyWithin(0, this.#start, this.#end);
    }
    this.#searched = Math.max(0, this.#searched - this.#start);
    this.#offset += this.#start;
    this.#start = 0;
    this.#end = length;
    return length === 0 ? this.#bytes : this.#bytes.subarray(length);
  }

  /** Adds the `count` bytes that were read into the array from {@linkcode room}. */
  commit(count: number): void {
    this.#end += count;
    this.#emptyReads = 0;
  }
}
