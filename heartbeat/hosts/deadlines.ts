import { grownToHold } from "./columns.ts";
import { NONE } from "./name_index.ts";

/** Rows are grouped into blocks of `2 ** BLOCK_BITS`. */
const BLOCK_BITS = 8;

/**
 * Holds one deadline for each host, by the host's row number. Nearly every call of `set` is for a
 * heartbeat, which postpones its host's deadline. That costs one array write here, whereas a heap
 * would have to reorder its items. `#notBefore` has a lower bound on the deadlines in each block of
 * rows, and `due` scans a block only once that bound has been reached.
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
   * Searches from the start of the block that contains row `from`, and ignores earlier blocks.
   * Returns the first row whose deadline is at or before `now`, or `NONE` if the search finds none.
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
