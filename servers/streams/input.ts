import { keepFreedMemory } from "../runtime/freed_memory.ts";
import { timedOut } from "../runtime/error_messages.ts";
import { markHandled } from "../runtime/promises.ts";
import { Alarm, nextTurn } from "../runtime/timing.ts";
import { FULL_SHARE, shareAfter } from "./fair_share.ts";
import { ReadBuffer } from "./read_buffer.ts";
import { reasonOf } from "./read_options.ts";
import type { ErrorMarker, Transport } from "./transport.ts";

/** A pending read holds its buffer, so this is what an idle connection costs. */
const SMALLEST_READ = 512;
/** Past this, a larger read saves too few system calls to matter. */
const LARGEST_READ = 256 * 1024;
/** A caller's size counts up to here, so that a message which has arrived whole is read whole. */
const LARGEST_HINT = 64 * 1024;

/**
 * The reading half of a connection. `recv` and `rfile` share its buffer, so they can be mixed. Deno
 * cannot cancel a read, so one that is given up carries on, and its bytes go to the next caller.
 */
export class Input {
  readonly buffer: ReadBuffer = new ReadBuffer();
  /** The peer has ended its input, and the buffer holds the last of it. Nothing else sets this. */
  ended = false;
  /** What made reading fail. Every later read fails with it too. */
  failure: unknown;
  timeout: number | null = null;
  /** The most to read from the transport at once. */
  limit = Infinity;

  readonly #transport: Transport;
  readonly #connection: ErrorMarker;
  #closed = false;
  #wanted = SMALLEST_READ;
  /** The size of the pending read, or 0 when there is none. */
  #offered = 0;
  #share = FULL_SHARE;
  /** Those who wait with no signal share one promise. */
  #waiter: PromiseWithResolvers<void> | undefined;
  /** Those who wait with one can leave, and then leave nothing behind. */
  #abortable: Set<(failure: unknown) => void> | undefined;
  #alarm: Alarm | undefined;

  constructor(transport: Transport, connection: ErrorMarker) {
    this.#transport = transport;
    this.#connection = connection;
  }

  /** Waits until the buffer has grown or input has ended. `hint` is how much the caller wants. */
  fill(hint: number, signal?: AbortSignal): Promise<void> {
    if (this.failure || this.#closed) return Promise.reject(this.failure ?? this.#cutShort());
    if (signal?.aborted) return Promise.reject(reasonOf(signal, this.#connection));
    if (this.#offered === 0) this.#read(Math.max(Math.min(hint, LARGEST_HINT), this.#wanted));
    this.#watch();
    return signal ? this.#waitUnless(signal) : (this.#waiter ??= Promise.withResolvers()).promise;
  }

  /** Sets how long a wait may last, starting now for one that is under way. */
  setTimeout(seconds: number | null): void {
    this.timeout = seconds;
    if (this.#awaited) this.#watch();
  }

  /** Reads no more. What has come can still be taken, but a wait for more fails. */
  close(): void {
    this.#closed = true;
    if (this.#awaited) this.#settle(this.#cutShort());
    this.#alarm?.dispose();
  }

  /** Gives the bytes to a layer above. Those who were waiting wake, and look there. */
  handOver(): void {
    this.timeout = null;
    this.limit = Infinity;
    this.#settle();
    this.#alarm?.dispose();
  }

  /** Drops what has come, and fails every read with `reason`. */
  cut(reason: unknown): void {
    this.buffer.clear();
    this.ended = false;
    this.#stop(reason);
  }

  get #awaited(): boolean {
    return this.#waiter !== undefined || Boolean(this.#abortable?.size);
  }

  #cutShort(): Error {
    const error = new Deno.errors.BadResource("Cannot read: close() was called before input ended");
    return this.#connection.markError(error, "routine");
  }

  #waitUnless(signal: AbortSignal): Promise<void> {
    const waiters = this.#abortable ??= new Set();
    return new Promise((resolve, reject) => {
      const abort = (): void => {
        // With `once`, Deno would let a timer behind the signal keep the process alive.
        signal.removeEventListener("abort", abort);
        waiters.delete(wake);
        if (!this.#awaited) this.#alarm?.set(null);
        reject(reasonOf(signal, this.#connection));
      };
      const wake = (failure: unknown): void => {
        signal.removeEventListener("abort", abort);
        if (failure) reject(failure);
        else resolve();
      };
      waiters.add(wake);
      signal.addEventListener("abort", abort);
    });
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
    if (this.#closed || this.failure) return;
    if (count === null) return this.#stop();
    const next = count === this.#offered ? 4 * count : 2 * count;
    this.#wanted = Math.min(Math.max(next, SMALLEST_READ), LARGEST_READ);
    this.#offered = 0;
    this.#share = shareAfter(this.#share, count);
    this.buffer.commit(count);
    this.#settle();
  };

  readonly #onError = (error: unknown): void => {
    if (this.#closed || this.failure) return;
    // Many TLS clients close with no `close_notify`. As in Python, that is the end of their input.
    this.#stop(
      error instanceof Deno.errors.UnexpectedEof ? null : this.#connection.markError(error),
    );
  };

  #stop(failure?: unknown): void {
    if (failure) this.failure ??= failure;
    else this.ended = true;
    this.#settle(failure);
    this.#alarm?.dispose();
  }

  #watch(): void {
    if (this.timeout !== null) this.#alarm ??= new Alarm(() => this.#timeOut());
    this.#alarm?.set(this.timeout);
  }

  #timeOut(): void {
    this.#settle(this.#connection.markError(timedOut("read", this.timeout), "client"));
  }

  #settle(failure?: unknown): void {
    this.#alarm?.set(null);
    if (this.#abortable?.size) {
      for (const wake of this.#abortable) wake(failure);
      this.#abortable.clear();
    }
    const waiter = this.#waiter;
    if (!waiter) return;
    this.#waiter = undefined;
    if (!failure) return waiter.resolve();
    markHandled(waiter.promise);
    waiter.reject(failure);
  }
}
