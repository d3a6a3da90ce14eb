/**
 * A map for entries that come and go with each request.
 *
 * Now and then a `Map` moves to a new table, and the old one keeps its values and points to the
 * new. Once one table has aged, a minor collection therefore has to copy nearly every value that
 * the map has held since, which pauses a busy thread for 4 to 10 ms. Copying the map breaks that
 * chain.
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
    // So seldom that each deletion pays for copying one entry.
    if (++this.#deletions > this.#map.size) {
      this.#map = new Map(this.#map);
      this.#deletions = 0;
    }
    return true;
  }

  /** Oldest first. A loop may delete the entry in hand, but may not see any other change. */
  entries(): MapIterator<[Key, Value]> {
    return this.#map.entries();
  }

  /** Removes every entry, and gives the values, oldest first. */
  takeAll(): Value[] {
    const values = [...this.#map.values()];
    this.#map.clear();
    return values;
  }
}
