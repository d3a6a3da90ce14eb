import type { ReadBuffer } from "./read_buffer.ts";

/**
 * Finds a separator in a buffer that grows, by the method of Knuth, Morris and Pratt. Each byte is
 * looked at once, however the client shapes and splits its input.
 */
export class SeparatorSearch {
  readonly separator: Uint8Array;
  /** For a match of `i + 1` bytes that fails, how many of them still start a match. */
  readonly #fallback: Uint32Array;
  /** The buffer's position when the search began. A read in between makes it start again. */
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

  seeks(separator: Uint8Array): boolean {
    return separator.length === this.separator.length &&
      separator.every((byte, i) => byte === this.separator[i]);
  }

  /** How many bytes reach to the end of the first separator, or 0 if there is none yet. */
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
