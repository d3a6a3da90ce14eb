interface Events<Piece> {
  /** Called when a `read` finds the queue empty and starts to wait. */
  onWait?(): void;
  /** Called when the last byte of `piece` has been read. */
  onRead?(piece: Piece): void;
}

/**
 * A queue of byte arrays, called pieces, whose `read` method works like that of a `Deno.Conn`. The
 * queue has no size limit, so the caller of `push` must apply backpressure.
 */
export class PieceQueue<Piece extends Uint8Array = Uint8Array> {
  readonly #events: Events<Piece>;
  readonly #pieces: Piece[] = [];
  /** How many bytes of the first piece have been read. */
  #offset = 0;
  #ended = false;
  #failure: unknown;
  #reader: (() => void) | undefined;

  constructor(events: Events<Piece>) {
    this.#events = events;
  }

  /** Whether a `read` is waiting for a piece. */
  get awaited(): boolean {
    return this.#reader !== undefined;
  }

  push(piece: Piece): void {
    this.#pieces.push(piece);
    this.#wake();
  }

  /**
   * Marks the end of input. Once the queued pieces have been read, `read` rejects with `failure`,
   * or returns `null` if there is no failure.
   */
  end(failure?: unknown): void {
    this.#ended = true;
    this.#failure ??= failure;
    this.#wake();
  }

  async read(buffer: Uint8Array): Promise<number | null> {
    while (this.#pieces.length === 0) {
      if (this.#failure) throw this.#failure;
      if (this.#ended) return null;
      await new Promise<void>((resolve) => {
        this.#reader = resolve;
        this.#events.onWait?.();
      });
    }
    let count = 0;
    while (count < buffer.length && this.#pieces.length > 0) {
      const piece = this.#pieces[0];
      const size = Math.min(piece.length - this.#offset, buffer.length - count);
      const end = this.#offset + size;
      buffer.set(size === piece.length ? piece : piece.subarray(this.#offset, end), count);
      count += size;
      this.#offset = end < piece.length ? end : 0;
      if (end < piece.length) break;
      this.#pieces.shift();
      this.#events.onRead?.(piece);
    }
    return count;
  }

  #wake(): void {
    this.#reader?.();
    this.#reader = undefined;
  }
}
