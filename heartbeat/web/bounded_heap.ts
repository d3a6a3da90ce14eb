/**
 * Keeps the `most` smallest of the 32-bit integers that it is offered, in a binary max-heap.
 * "Smallest" and "largest" refer to the order that `compare` defines.
 */
export class BoundedHeap {
  readonly #items: Int32Array;
  readonly #compare: (a: number, b: number) => number;
  #size = 0;

  constructor(most: number, compare: (a: number, b: number) => number) {
    this.#items = new Int32Array(most);
    this.#compare = compare;
  }

  get size(): number {
    return this.#size;
  }

  offer(item: number): void {
    const items = this.#items;
    if (this.#size === items.length) {
      if (this.#size > 0 && this.#compare(item, items[0]) < 0) this.#siftDown(item);
      return;
    }
    let slot = this.#size++;
    for (; slot > 0 && this.#compare(items[slot - 1 >> 1], item) < 0; slot = slot - 1 >> 1) {
      items[slot] = items[slot - 1 >> 1];
    }
    items[slot] = item;
  }

  takeLargest(): number {
    const largest = this.#items[0];
    this.#siftDown(this.#items[--this.#size]);
    return largest;
  }

  /** Replaces the root with `item`, and restores the heap order. */
  #siftDown(item: number): void {
    const items = this.#items;
    let slot = 0;
    for (let child = 1; child < this.#size; slot = child, child = 2 * slot + 1) {
      if (child + 1 < this.#size && this.#compare(items[child + 1], items[child]) > 0) child++;
      if (this.#compare(items[child], item) <= 0) break;
      items[slot] = items[child];
    }
    items[slot] = item;
  }
}
