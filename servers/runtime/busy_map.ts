/**
 * A `Map` for entries that are added and deleted with each request. It avoids long garbage
 * collection pauses.
 *
 * When V8 rehashes a `Map`, the old hash table keeps its values and points to the new table. Once
 * one table has been promoted to the old generation, it keeps all later tables alive, so a minor
 * collection has to copy nearly every value that the map has held since. That pauses a busy thread
 * for 4 to 10 ms. Replacing the `Map` with a copy from time to time breaks the chain of tables.
 */
export class BusyMap<Key, Value> {
  #map = new Map<Key, Value>();
  #deletions = 0;

  get size(): number {
    return this.#map.size;
  }

  has(key: Key): boolean {
    return this.#map.has(key);
  }

  get(key: Key): Value | undefined {
    return this.#map.get(key);
  }

  set(key: Key, value: Value): void {
    this.#map.set(key, value);
  }

  delete(key: Key): boolean {
    if (!this.#map.delete(key)) return false;
    // The map is copied only after more deletions than it has entries, so the amortised cost of a
    // deletion is copying one entry.
    if (++this.#deletions > this.#map.size) {
      this.#map = new Map(this.#map);
      this.#deletions = 0;
    }
    return true;
  }

  /**
   * Iterates over the entries, oldest first. A loop may delete the current entry. The loop might
   * not see any other change that is made while it runs, because a deletion can replace the
   * underlying `Map`, and the iterator stays on the old `Map`.
   */
  entries(): MapIterator<[Key, Value]> {
    return this.#map.entries();
  }

  /** Removes every entry, and returns the values, oldest first. */
  takeAll(): Value[] {
    const values = [...this.#map.values()];
    this.#map.clear();
    return values;
  }
}
