import { markHandled } from "../runtime/promises.ts";
import { Alarm, nextTurn } from "../runtime/timing.ts";
import { keepFreedMemory } from "../runtime/allocation.ts";
import { FULL_SHARE, shareAfter } from "./fair_share.ts";
import { blameSocket, timedOut } from "../runtime/faults.ts";
import { ReadBuffer } from "./read_buffer.ts";
import type { Transport } from "./transport.ts";

/** A pending read holds its buffer, so this is what an idle connection costs. */
const SMALLEST_READ = 512;
/** Past this, a larger read saves too few system calls to matter. */
const LARGEST_READ = 256 * 1024;
/** A caller's size counts up to here, so that a message which has arrived whole is read whole. */
const LARGEST_HINT = 64 * 1024;

/**
 * The reading half of a connection. `recv` and `rfile` share its buffer, so they can be mixed.
 * Deno cannot cancel a read, so one that times out carries on, and its bytes go to the next caller.
 */
export class Input {
  readonly buffer: ReadBuffer = new ReadBuffer();
  /** No bytes will come beyond those in the buffer. */
  ended = false;
  /** What made reading fail. Every later read fails with it too. */
  failure: unknown;
  timeout: number | null = null;
  /** The most to read from the transport at once. */
  limit = Infinity;

  readonly #transport: Transport;
  #wanted = SMALLEST_READ;
  /** The size of the pending read, or 0 when there is none. */
  #offered = 0;
  #share = FULL_SHARE;
  #waiter: PromiseWithResolvers<void> | undefined;
  #alarm: Alarm | undefined;

  constructor(transport: Transport) {
    this.#transport = transport;
  }

  /** Waits until the buffer has grown or input has ended. `hint` is how much the caller wants. */
  fill(hint: number): Promise<void> {
    if (this.failure) return Promise.reject(this.failure);
    if (this.#offered === 0) this.#read(Math.max(Math.min(hint, LARGEST_HINT), this.#wanted));
    this.#watch();
    return (this.#waiter ??= Promise.withResolvers()).promise;
  }

  /** Sets how long a wait may last, starting now for one that is under way. */
  setTimeout(seconds: number | null): void {
    this.timeout = seconds;
    if (this.#waiter) this.#watch();
  }

  /** Ends input early: with `failure`, or else as if the client had. */
  stop(failure?: unknown): void {
    if (failure) this.failure ??= failure;
    else this.ended = true;
    this.#settle(failure);
    this.#alarm?.dispose();
  }

  #read(wanted: number): void {
    if (wanted === LARGEST_READ) keepFreedMemory();
    let room = this.buffer.room(Math.min(wanted, this.limit));
    if (room.length > this.limit) room = room.subarray(0, this.limit);
    this.#offered = room.length;
    const reading = this.#share > 0
      ? this.#transport.read(room)
      : nextTurn().then(() => this.#transport.read(room));
    reading.then(this.#onRead, this.#onError);
  }

  readonly #onRead = (count: number | null): void => {
    if (count === null || this.ended) return this.stop();
    const next = count === this.#offered ? 4 * count : 2 * count;
    this.#wanted = Math.min(Math.max(next, SMALLEST_READ), LARGEST_READ);
    this.#offered = 0;
    this.#share = shareAfter(this.#share, count);
    this.buffer.commit(count);
    this.#settle();
  };

  readonly #onError = (error: unknown): void => {
    // Many TLS clients close with no `close_notify`. As in Python, that is the end of their input.
    this.stop(
      this.ended || error instanceof Deno.errors.UnexpectedEof ? undefined : blameSocket(error),
    );
  };

  #watch(): void {
    if (this.timeout !== null) {
      this.#alarm ??= new Alarm(() => this.#settle(timedOut("read", this.timeout)));
    }
    this.#alarm?.set(this.timeout);
  }

  #settle(failure?: unknown): void {
    const waiter = this.#waiter;
    if (!waiter) return;
    this.#waiter = undefined;
    this.#alarm?.set(null);
    if (!failure) return waiter.resolve();
    markHandled(waiter.promise);
    waiter.reject(failure);
  }
}
