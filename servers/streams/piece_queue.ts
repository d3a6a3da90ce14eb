interface Events<Piece> {
  /** A read has found nothing, and waits. */
  onWait?(): void;
  /** A piece has been read to its end. */
  onRead?(piece: Piece): void;
}

/** Turns pieces that are pushed into a transport's `read`. The pusher has to bound them. */
export class PieceQueue<Piece extends Uint8Array = Uint8Array> {
  readonly #events: Events<Piece>;
  readonly #pieces: Piece[] = [];
  /** How much of the first piece has been read. */
  #offset = 0;
  #ended = false;
  #failure: unknown;
  #reader: (() => void) | undefined;

  constructor(events: Events<Piece>) {
    this.#events = events;
  }

  get awaited(): boolean {
    return this.#reader !== undefined;
  }

  push(piece: Piece): void {
    this.#pieces.push(piece);
    this.#wake();
  }

  /** No more will come. Once the rest has been read, a read rejects with `failure`, if any. */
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
