import { DONE, markHandled } from "../runtime/promises.ts";
import { Alarm, atEndOfTurn, nextTurn } from "../runtime/timing.ts";
import { ByteJoiner } from "../runtime/bytes.ts";
import { FULL_SHARE, shareAfter } from "./fair_share.ts";
import { blameSocket, timedOut } from "../runtime/faults.ts";
import type { Transport } from "./transport.ts";

/** Joined writes go out at this size. A larger write is not worth copying, and goes out alone. */
const JOIN_LIMIT = 32 * 1024;
/** The most that may wait behind a slow client. Only writes that nobody awaits can reach it. */
const QUEUE_LIMIT = 256 * 1024 * 1024;
/** Roughly what a queued write costs beyond its bytes, so that tiny ones reach the limit too. */
const WRITE_OVERHEAD = 256;

interface Write {
  bytes: Uint8Array;
  readonly done: PromiseWithResolvers<void>;
  next: Write | undefined;
}

/**
 * The writing half of a connection. Deno's writes are partial and can interleave, so these go
 * through a queue, one at a time. The first failure sticks, since the stream then has a gap.
 */
export class Output {
  failure: unknown;

  readonly #transport: Transport;
  #first: Write | undefined;
  #last: Write | undefined;
  #queued = 0;
  #share = FULL_SHARE;
  #held: ByteJoiner | undefined;
  #releaseDue = false;
  #timeout: number | null = null;
  #alarm: Alarm | undefined;

  constructor(transport: Transport) {
    this.#transport = transport;
  }

  /** Whether everything has gone out, or never will. */
  get idle(): boolean {
    return !this.#first && !this.#held?.length;
  }

  /** Sets how long the client may take no bytes at all, starting now for a write under way. */
  setTimeout(seconds: number | null): void {
    this.#timeout = seconds;
    if (this.#first) this.#watch();
  }

  /** Sends `bytes` after all that came before. Resolves when the transport has taken them. */
  send(bytes: Uint8Array): Promise<void> {
    if (this.failure || bytes.length === 0) return this.flush();
    if (!this.#held?.length) return this.#enqueue(bytes);
    if (bytes.length < JOIN_LIMIT) {
      this.#held.append(bytes);
      return this.flush();
    }
    this.release();
    return this.#enqueue(bytes);
  }

  /** Keeps a copy of `bytes` back until `size` bytes are held, or something else is sent. */
  hold(bytes: Uint8Array, size: number): Promise<void> {
    const held = this.#held ??= new ByteJoiner();
    // While a write is under way the client is behind, and the caller has to feel that.
    if (this.failure || this.#first || held.length + bytes.length >= size) return this.send(bytes);
    held.append(bytes);
    return DONE;
  }

  /** Lets `bytes` share a system call with what else is written in this turn of the event loop. */
  join(bytes: Uint8Array): Promise<void> {
    if (!this.#releaseDue) {
      this.#releaseDue = true;
      atEndOfTurn(() => {
        this.#releaseDue = false;
        this.release();
      });
    }
    return this.hold(bytes, JOIN_LIMIT);
  }

  /** Starts sending what is held. */
  release(): void {
    if (this.#held?.length) this.#enqueue(this.#held.take());
  }

  /** Resolves when everything written so far has gone out. */
  flush(): Promise<void> {
    this.release();
    if (this.failure) return markHandled(Promise.reject(this.failure));
    return this.#last?.done.promise ?? DONE;
  }

  /** Fails what is queued and all that comes later, and lets go of the timer. */
  stop(failure?: unknown): void {
    this.failure ??= failure;
    for (let write = this.#first; write; write = write.next) {
      markHandled(write.done.promise);
      write.done.reject(this.failure);
    }
    this.#first = this.#last = this.#held = undefined;
    this.#alarm?.dispose();
  }

  #enqueue(bytes: Uint8Array): Promise<void> {
    const write: Write = { bytes, done: Promise.withResolvers(), next: undefined };
    if (!this.#last) {
      this.#first = this.#last = write;
      this.#write(bytes);
      return write.done.promise;
    }
    this.#last = this.#last.next = write;
    if (this.#queued > QUEUE_LIMIT) {
      this.stop(new RangeError("Cannot write: 256 MiB are waiting to go out. Await each write"));
    }
    this.#queued += bytes.length + WRITE_OVERHEAD;
    return write.done.promise;
  }

  #write(bytes: Uint8Array): void {
    this.#watch();
    const writing = this.#share > 0
      ? this.#transport.write(bytes)
      : nextTurn().then(() => this.#transport.write(bytes));
    writing.then(this.#onWritten, this.#onError);
  }

  readonly #onWritten = (count: number): void => {
    const write = this.#first;
    if (!write) return;
    this.#share = shareAfter(this.#share, count);
    if (count < write.bytes.length) return this.#write(write.bytes = write.bytes.subarray(count));
    write.done.resolve();
    this.#first = write.next;
    if (write.next) {
      this.#queued -= write.next.bytes.length + WRITE_OVERHEAD;
      this.#write(write.next.bytes);
    } else {
      this.#last = undefined;
      this.#alarm?.set(null);
    }
  };

  readonly #onError = (error: unknown): void => this.stop(blameSocket(error));

  #watch(): void {
    if (this.#timeout !== null) {
      this.#alarm ??= new Alarm(() => this.stop(timedOut("write", this.#timeout)));
    }
    this.#alarm?.set(this.#timeout);
  }
}
