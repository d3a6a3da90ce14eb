import { grownToHold } from "./columns.ts";
import { NONE } from "./name_index.ts";

const BLOCK_BITS = 8;

/**
 * Holds one deadline for each row. Nearly every update postpones a deadline, so that case costs one
 * array write, where a heap would reorder. `#notBefore` has a lower bound on the deadlines in each
 * block of rows, and `due` scans a block only once that time has come.
 */
export class Deadlines {
  #deadlines = new Float64Array(0);
  #notBefore = new Float64Array(0);

  /** Sets the deadline of `row`. `Infinity` means that it has none. */
  set(row: number, deadline: number): void {
    if (row >= this.#deadlines.length) this.#grow(row);
    this.#deadlines[row] = deadline;
    const block = row >> BLOCK_BITS;
    if (deadline < this.#notBefore[block]) this.#notBefore[block] = deadline;
  }

  /**
   * Returns the first row that is due at `now`, searching from the block of row `from`, or `NONE`.
   */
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
