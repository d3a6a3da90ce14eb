import { discard } from "../../servers/runtime/bytes.ts";
import { FrameType } from "./frames.ts";
import type { Link } from "./link.ts";

/**
 * The flow-control window of one connection, in each direction: the credit, in bytes, with which a
 * sender starts. The sender stops when its credit is used up. Its last frame may overdraw the
 * credit.
 */
const WINDOW = 128 * 1024;
/** The most bytes in one piece, which is the content of one `data` frame. */
export const LARGEST_PIECE = 64 * 1024;
/**
 * Roughly how many bytes of memory a piece takes beyond its content. Each piece is charged this
 * much extra, so that many tiny pieces also fill the window.
 */
const PIECE_OVERHEAD = 256;

/**
 * Credit-based flow control for one end of a connection whose data is relayed over a `Link` to
 * another thread or process. Sending data uses up credit, and the other end returns the credit once
 * it has consumed the data.
 */
export class Flow {
  readonly #link: Link;
  readonly #id: number;
  #credit = WINDOW;
  #owed = 0;

  constructor(link: Link, id: number) {
    this.#link = link;
    this.#id = id;
  }

  get canSend(): boolean {
    return this.#credit > 0;
  }

  /**
   * Sends a piece of at most {@linkcode LARGEST_PIECE} bytes. Check {@linkcode canSend} first,
   * because this method sends even when there is no credit left.
   */
  send(piece: Uint8Array): Promise<void> {
    this.#credit -= piece.length + PIECE_OVERHEAD;
    return this.#link.send(FrameType.data, this.#id, undefined, piece);
  }

  /** Adds the credit that the other end has returned in a `credit` frame. */
  addCredit(amount: number): void {
    this.#credit += amount;
  }

  /**
   * Gives the credit for `piece` back to the other end. Call this method once a received piece has
   * been consumed. To save frames, credit is held back until it adds up to half a window. The
   * caller must not use `piece` again, because `discard` may free its buffer.
   */
  consumed(piece: Uint8Array<ArrayBuffer>): void {
    this.#owed += piece.length + PIECE_OVERHEAD;
    discard(piece);
    if (this.#owed < WINDOW / 2) return;
    this.#link.send(FrameType.credit, this.#id, this.#owed);
    this.#owed = 0;
  }
}
