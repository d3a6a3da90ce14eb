import { NO_BYTES } from "./bytes.ts";

const LF = 10;

/** Bytes that have come in and have not been taken yet. */
export class ReadBuffer {
  #bytes: Uint8Array<ArrayBuffer>;
  #start = 0;
  #end: number;
  /** No byte from `#start` up to here is a line feed, so that a long line is searched once. */
  #searched = 0;

  constructor(bytes: Uint8Array<ArrayBuffer> = NO_BYTES) {
    this.#bytes = bytes;
    this.#end = bytes.length;
  }

  get length(): number {
    return this.#end - this.#start;
  }

  /** The length of the first line with its line feed, or 0 if no whole line is here. */
  lineLength(): number {
    const bytes = this.#bytes;
    const end = this.#end;
    let at = Math.max(this.#start, this.#searched);
    while (at < end && bytes[at] !== LF) at++;
    this.#searched = at;
    return at < end ? at + 1 - this.#start : 0;
  }

  /** Removes up to `count` bytes, and returns them in an array of their own. */
  take(count: number): Uint8Array<ArrayBuffer> {
    const start = this.#start;
    this.#start = Math.min(start + count, this.#end);
    return this.#bytes.slice(start, this.#start);
  }

  /**
   * Makes room for at least `wanted` more bytes, and returns all the room there is. The array grows
   * by doubling, so filling it is linear, and shrinks again when it is mostly unused.
   */
  room(wanted: number): Uint8Array {
    const length = this.length;
    const needed = length + wanted;
    const old = this.#bytes;
    if (old.length < needed || old.length > 4 * needed) {
      this.#bytes = new Uint8Array(needed + length);
      if (length > 0) this.#bytes.set(old.subarray(this.#start, this.#end));
    } else if (length > 0 && this.#start > 0) {
      old.copyWithin(0, this.#start, this.#end);
    }
    this.#searched = Math.max(0, this.#searched - this.#start);
    this.#start = 0;
    this.#end = length;
    return length === 0 ? this.#bytes : this.#bytes.subarray(length);
  }

  /** Adds the `count` bytes that were read into the array from {@linkcode room}. */
  commit(count: number): void {
    this.#end += count;
  }
}
