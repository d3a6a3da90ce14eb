import { grownToHold } from "./columns.ts";
import { NONE } from "./name_index.ts";

const BLOCK_BITS = 8;

/**
 * A deadline for each row. Nearly every change puts one off, so that has to cost no more than a
 * store. Each block of rows has a time before which none of them is due, and is searched only then.
 */
export class Deadlines {
  #deadlines = new Float64Array(0);
  #notBefore = new Float64Array(0);

  /** `Infinity` is none. */
  set(row: number, deadline: number): void {
    if (row >= this.#deadlines.length) this.#grow(row);
    this.#deadlines[row] = deadline;
    const block = row >> BLOCK_BITS;
    if (deadline < this.#notBefore[block]) this.#notBefore[block] = deadline;
  }

  /** The first row whose deadline is `now` or earlier, in the block of `from` or a later one. */
  due(now: number, from: number): number {
    const deadlines = this.#deadlines;
    for (let block = from >> BLOCK_BITS; block << BLOCK_BITS < deadlines.length; block++) {
      if (this.#notBefore[block] > now) continue;
      let earliest = Infinity;
      for (let row = block << BLOCK_BITS; row < block + 1 << BLOCK_BITS; row++) {
        if (deadlines[row] <= now) return row;
        if (deadlines[row] < earliest) earliest = deadlines[row];
      }
      this.#notBefore[block] = earliest;
    }
    return NONE;
  }

  #grow(row: number): void {
    const { length } = this.#deadlines;
    this.#deadlines = grownToHold(this.#deadlines, row | (1 << BLOCK_BITS) - 1).fill(
      Infinity,
      length,
    );
    this.#notBefore = grownToHold(this.#notBefore, (this.#deadlines.length >> BLOCK_BITS) - 1);
  }
}
