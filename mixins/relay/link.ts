import { atEndOfTurn } from "../../servers/runtime/timing.ts";
import { type FrameType, FrameWriter } from "./frames.ts";

/** Carries a batch to the other end. A channel that cannot take it at once gives a promise. */
export type Post = (batch: Uint8Array<ArrayBuffer>) => void | Promise<void>;

/** Sends frames, as one message for each turn of the event loop. */
export class Link {
  readonly #post: Post;
  readonly #writer = new FrameWriter();
  #batch: PromiseWithResolvers<void> | undefined;

  constructor(post: Post) {
    this.#post = post;
  }

  /** Resolves once the frame has left this thread. Throws if the value cannot be cloned. */
  send(type: FrameType, id: number, value?: unknown, bytes?: Uint8Array): Promise<void> {
    this.#writer.add(type, id, value, bytes);
    if (!this.#batch) {
      const batch = this.#batch = Promise.withResolvers<void>();
      atEndOfTurn(() => this.#flush(batch.resolve));
    }
    return this.#batch.promise;
  }

  /** A broken channel shows itself to its reader, so it is no error here. */
  #flush(sent: () => void): void {
    this.#batch = undefined;
    const posted = this.#post(this.#writer.take());
    if (posted) posted.then(sent, sent);
    else sent();
  }
}
