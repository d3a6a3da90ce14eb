import { discard } from "../../servers/runtime/bytes.ts";
import { FrameType } from "./frames.ts";
import type { Link } from "./link.ts";

/** How much of a connection may be on its way or unread, in each direction. */
const WINDOW = 128 * 1024;
/** The most in one frame, by which the window may be overshot. */
export const LARGEST_PIECE = 64 * 1024;
/** Roughly what a piece costs beyond its bytes, so that tiny ones fill the window too. */
const PIECE_OVERHEAD = 256;

/** One end's flow control for one connection: it sends on credit, and gives credit in return. */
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

  /** Sends at most {@linkcode LARGEST_PIECE} bytes, when {@linkcode canSend}. */
  send(piece: Uint8Array): Promise<void> {
    this.#credit -= piece.length + PIECE_OVERHEAD;
    return this.#link.send(FrameType.data, this.#id, undefined, piece);
  }

  /** Takes the value of a `credit` frame. */
  addCredit(amount: number): void {
    this.#credit += amount;
  }

  /** Frees a piece that came in and has been passed on. Credit goes back in large sums. */
  consumed(piece: Uint8Array<ArrayBuffer>): void {
    this.#owed += piece.length + PIECE_OVERHEAD;
    discard(piece);
    if (this.#owed < WINDOW / 2) return;
    this.#link.send(FrameType.credit, this.#id, this.#owed);
    this.#owed = 0;
  }
}
