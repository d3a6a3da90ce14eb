import type { ReadBuffer } from "./read_buffer.ts";

/**
 * Finds a separator in a growing buffer, with the Knuth-Morris-Pratt algorithm. As long as bytes
 * are only appended to the buffer, each search resumes where the last one stopped, so each byte is
 * scanned once, whatever the client sends and however the client splits its input.
 */
export class SeparatorSearch {
  readonly separator: Uint8Array;
  /**
   * The algorithm's failure function. When a partial match of `i + 1` bytes fails, `#fallback[i]`
   * is the length of its longest proper suffix that is also a prefix of the separator.
   */
  readonly #fallback: Uint32Array;
  /**
   * The buffer's `position` at the last search. That value changes when bytes are consumed from the
   * front of the buffer, which makes `#searched` and `#matched` invalid, so the search restarts.
   */
  #position = -1;
  #buffer: ReadBuffer | undefined;
  #searched = 0;
  #matched = 0;

  constructor(separator: Uint8Array) {
    this.separator = Uint8Array.from(separator);
    this.#fallback = new Uint32Array(separator.length);
    for (let i = 1; i < separator.length; i++) {
      this.#fallback[i] = this.#advance(this.#fallback[i - 1], separator[i]);
    }
  }

  /** Whether this search is for `separator`, and so can be reused for it. */
  seeks(separator: Uint8Array): boolean {
    return separator.length === this.separator.length &&
      separator.every((byte, i) => byte === this.separator[i]);
  }

  /** Returns the number of bytes up to and including the first separator, or 0 if there is none. */
  lengthIn(buffer: ReadBuffer): number {
    const moved = this.#buffer !== buffer || this.#position !== buffer.position;
    if (moved) this.#searched = this.#matched = 0;
    this.#buffer = buffer;
    this.#position = buffer.position;
    const bytes = buffer.view();
    const whole = this.separator.length;
    let at = this.#searched;
    let matched = this.#matched;
    while (matched < whole && at < bytes.length) matched = this.#advance(matched, bytes[at++]);
    this.#searched = at;
    this.#matched = matched;
    return matched === whole ? at : 0;
  }

  #advance(matched: number, byte: number): number {
    while (matched > 0 && this.separator[matched] !== byte) matched = this.#fallback[matched - 1];
    return this.separator[matched] === byte ? matched + 1 : 0;
  }
}
