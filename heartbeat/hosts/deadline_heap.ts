export interface Scheduled {
  deadline: number;
  /** The item's place in the heap, or -1 outside it. Only the heap writes it. */
  slot: number;
}

/** A binary min-heap whose items know their place, so that moving one takes logarithmic time. */
export class DeadlineHeap<T extends Scheduled> {
  readonly #items: T[] = [];

  /** The item with the earliest deadline. */
  get first(): T | undefined {
    return this.#items[0];
  }

  /** Adds the item, or moves it if it is already there. */
  schedule(item: T, deadline: number): void {
    item.deadline = deadline;
    this.#settle(item, item.slot < 0 ? this.#items.length : item.slot);
  }

  remove(item: T): void {
    if (item.slot < 0) return;
    const last = this.#items.pop()!;
    if (last !== item) this.#settle(last, item.slot);
    item.slot = -1;
  }

  /** Moves a hole at `slot` up or down until `item` belongs in it. */
  #settle(item: T, slot: number): void {
    const items = this.#items;
    while (slot > 0 && items[(slot - 1) >> 1].deadline > item.deadline) {
      slot = this.#move((slot - 1) >> 1, slot);
    }
    for (let child = 2 * slot + 1; child < items.length; child = 2 * slot + 1) {
      if (child + 1 < items.length && items[child + 1].deadline < items[child].deadline) child++;
      if (items[child].deadline >= item.deadline) break;
      slot = this.#move(child, slot);
    }
    items[slot] = item;
    item.slot = slot;
  }

  #move(from: number, to: number): number {
    this.#items[to] = this.#items[from];
    this.#items[to].slot = to;
    return from;
  }
}
