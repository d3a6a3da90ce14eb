import { grownToHold } from "./columns.ts";
import { TextColumn } from "./text_column.ts";

/** The row number that means "not found". */
export const NONE = -1;

/**
 * A hash table from host names to row numbers, with chained buckets. `#heads` holds the first row
 * of each bucket, and `#next` holds, for each row, the next row in the same bucket.
 */
export class NameIndex {
  readonly names = new TextColumn();
  /** The hash seed is random, so that an attacker cannot choose names that fall in one bucket. */
  readonly #seed = crypto.getRandomValues(new Int32Array(1))[0];
  #heads = new Int32Array(64).fill(NONE);
  #next = new Int32Array(0);
  #hashes = new Int32Array(0);
  #size = 0;

  get size(): number {
    return this.#size;
  }

  find(name: string): number {
    const hash = this.#hash(name);
    let row = this.#heads[hash & this.#heads.length - 1];
    while (row !== NONE && !(this.#hashes[row] === hash && this.names.equals(row, name))) {
      row = this.#next[row];
    }
    return row;
  }

  /** Adds `name` at `row`. The row has to be empty, and the name must not be in the index. */
  add(row: number, name: string): void {
    if (++this.#size > this.#heads.length) this.#rehash();
    this.#next = grownToHold(this.#next, row);
    this.#hashes = grownToHold(this.#hashes, row);
    this.#hashes[row] = this.#hash(name);
    this.names.set(row, name);
    this.#link(row);
  }

  remove(row: number): void {
    const chain = this.#hashes[row] & this.#heads.length - 1;
    let before = this.#heads[chain];
    if (before === row) {
      this.#heads[chain] = this.#next[row];
    } else {
      while (this.#next[before] !== row) before = this.#next[before];
      this.#next[before] = this.#next[row];
    }
    this.names.set(row, "");
    this.#size--;
  }

  #link(row: number): void {
    const chain = this.#hashes[row] & this.#heads.length - 1;
    this.#next[row] = this.#heads[chain];
    this.#heads[chain] = row;
  }

  #rehash(): void {
    this.#heads = new Int32Array(4 * this.#heads.length).fill(NONE);
    for (let row = 0; row < this.#next.length; row++) {
      if (!this.names.equals(row, "")) this.#link(row);
    }
  }

  #hash(name: string): number {
    let hash = this.#seed;
    for (let i = 0; i < name.length; i++) {
      hash = Math.imul(hash ^ name.charCodeAt(i), 0x9e3779b1);
      hash ^= hash >>> 15;
    }
    return hash;
  }
}
