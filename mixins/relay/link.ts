import { atEndOfIteration } from "../../servers/runtime/timing.ts";
import { FrameType, FrameWriter } from "./frames.ts";

/** Carries a batch to the other end. A channel that cannot take it at once gives a promise. */
export type Post = (batch: Uint8Array<ArrayBuffer>) => void | Promise<void>;

/** A batch goes out early at this size. Growing it further would cost more than a message does. */
const FULL_BATCH = 1024 * 1024;

/** The most that may wait for a slow channel before a call is refused. */
const BACKLOG = 1024 * 1024 * 1024;
/** The frames that have a caller to refuse. Flow control and the server's limit bound the rest. */
const REFUSABLE: readonly FrameType[] = [FrameType.call, FrameType.sendto, FrameType.result];

/** Sends frames, as one message for each turn of the event loop. */
export class Link {
  readonly #post: Post;
  readonly #onFailure: (error: unknown) => void;
  readonly #writer = new FrameWriter();
  #batch: PromiseWithResolvers<void> | undefined;
  #unsent = 0;
  #failed = false;

  /** `onFailure` hears once that the channel has failed. It has to end what depends on the link. */
  constructor(post: Post, onFailure: (error: unknown) => void) {
    this.#post = post;
    this.#onFailure = onFailure;
  }

  /**
   * Resolves once the frame has left this thread, or never will. Throws if the value cannot be
   * cloned, or there is no room for it.
   */
  send(type: FrameType, id: number, value?: unknown, bytes?: Uint8Array): Promise<void> {
    if (this.#unsent > BACKLOG && REFUSABLE.includes(type)) {
      throw new RangeError("Cannot relay the call: 1 GiB is waiting to cross. Make fewer at once");
    }
    this.#writer.add(type, id, value, bytes);
    if (!this.#batch) {
      this.#batch = Promise.withResolvers();
      atEndOfIteration(this.flush);
    }
    const { promise } = this.#batch;
    if (this.#writer.length >= FULL_BATCH) this.flush();
    return promise;
  }

  /** Sends the batch now. */
  readonly flush = (): void => {
    const sent = this.#batch?.resolve;
    if (!sent) return;
    this.#batch = undefined;
    const batch = this.#writer.take();
    const { length } = batch;
    const posted = this.#tryPost(batch);
    if (!posted) return sent();
    this.#unsent += length;
    posted.catch((error) => this.#fail(error)).then(() => {
      this.#unsent -= length;
      sent();
    });
  };

  #tryPost(batch: Uint8Array<ArrayBuffer>): ReturnType<Post> {
    try {
      // What follows a lost batch would be read as the rest of it.
      if (!this.#failed) return this.#post(batch);
    } catch (error) {
      this.#fail(error);
    }
  }

  #fail(error: unknown): void {
    // Not at once: a sender may be halfway through noting what it has sent.
    if (!this.#failed) queueMicrotask(() => this.#onFailure(error));
    this.#failed = true;
  }
}
