import { atEndOfIteration } from "../../servers/runtime/timing.ts";
import { FrameType, FrameWriter } from "./frames.ts";

/**
 * Sends a batch of frames over the channel between the server and a Worker or child process.
 * Returns a promise if the channel cannot take the whole batch synchronously.
 */
export type Post = (batch: Uint8Array<ArrayBuffer>) => void | Promise<void>;

/**
 * A batch of this many bytes is sent without waiting for the end of the event loop iteration.
 * Growing its buffer further would cost more than an extra message does.
 */
const FULL_BATCH = 1024 * 1024;

/**
 * While more than this many bytes are queued for a slow channel, the backlog is full, and `send`
 * refuses frames of the types in `REFUSABLE`.
 */
const BACKLOG = 1024 * 1024 * 1024;
/**
 * The frame types that `send` refuses when the backlog is full. Each belongs to a call that a
 * handler has made to the server, so the handler can be given the error. Other types are never
 * refused. Those that carry requests and their data are already bounded, by the server's
 * concurrency limit and by flow control.
 */
const REFUSABLE: readonly FrameType[] = [FrameType.call, FrameType.sendto, FrameType.result];

/**
 * Sends frames in batches. Each batch is one message, which goes out at the end of the event loop
 * iteration, or earlier if the batch reaches `FULL_BATCH` bytes or `flush` is called.
 */
export class Link {
  readonly #post: Post;
  readonly #onFailure: (error: unknown) => void;
  readonly #writer = new FrameWriter();
  #batch: PromiseWithResolvers<void> | undefined;
  #unsent = 0;
  #failed = false;

  /** `onFailure` is called once if the channel fails. It must end whatever depends on the link. */
  constructor(post: Post, onFailure: (error: unknown) => void) {
    this.#post = post;
    this.#onFailure = onFailure;
  }

  /**
   * Queues a frame. Resolves once the frame has left this thread, or the channel has failed. Throws
   * if `value` cannot be cloned, if the frame is too large, or if the backlog is full and `type` is
   * in `REFUSABLE`.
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
      // A failed write may have sent part of a frame, so the receiver would misread any later
      // batch.
      if (!this.#failed) return this.#post(batch);
    } catch (error) {
      this.#fail(error);
    }
  }

  #fail(error: unknown): void {
    // The channel can fail during a call of `send`, before the caller of `send` has recorded that
    // it awaits a reply. `onFailure` is deferred so that it finds that record, and can end the
    // wait.
    if (!this.#failed) queueMicrotask(() => this.#onFailure(error));
    this.#failed = true;
  }
}
