import { keepFreedMemory } from "../runtime/bytes.ts";
import { timedOut } from "../runtime/faults.ts";
import { Alarm, nextIteration, now } from "../runtime/timing.ts";
import { ReadBuffer } from "./read_buffer.ts";
import { reasonOf } from "./stream_socket.ts";
import { budgetAfter, type ErrorMarker, FULL_BUDGET, type Transport } from "./transport.ts";

/**
 * The lower bound of `#nextSize`, in bytes. It is small because a pending read keeps its buffer
 * allocated, so an idle connection holds that memory for as long as it waits.
 */
const SMALLEST_READ = 512;
/** The cap on `#nextSize`, in bytes. Larger reads would save too few system calls to matter. */
const LARGEST_READ = 256 * 1024;
/**
 * The cap on the `hint` of `fill`, in bytes. A caller that asks for up to this many bytes can get
 * them in one read of the transport, if they have all arrived and `limit` allows it.
 */
const LARGEST_HINT = 64 * 1024;

/**
 * One pending call of `fill`. Each has a timeout of its own, which later calls of `fill` do not
 * restart.
 */
interface Waiter {
  /** The `now()` from which this call's timeout is measured, in milliseconds. */
  since: number;
  wake(failure?: unknown): void;
}

/**
 * The reading half of a connection. A socket's `recv` and a handler's `rfile` stream both read from
 * `buffer`, so a handler can mix them. Deno cannot cancel a read. When a caller times out or
 * aborts, the transport's read therefore stays pending, and its bytes go to the next caller.
 */
export class Input {
  readonly buffer: ReadBuffer = new ReadBuffer();
  /**
   * Whether the peer has finished sending, so that `buffer` holds all the input that remains.
   * Neither a local close nor a `failure` sets this flag.
   */
  ended = false;
  /** The error that made reading fail. Every later `fill` rejects with the same error. */
  failure: unknown;
  timeout: number | null = null;
  /** The most bytes to read from the transport in one call. */
  limit = Infinity;

  readonly #transport: Transport;
  readonly #connection: ErrorMarker;
  #closed = false;
  /**
   * How much room to make for the next read, unless a `hint` asks for more. It is twice the number
   * of bytes that the last read returned, or four times if that read filled its room, and stays
   * between `SMALLEST_READ` and `LARGEST_READ`.
   */
  #nextSize = SMALLEST_READ;
  /**
   * The size of the pending read, or 0 when `fill` may start a new read. It is not reset to 0 once
   * input has ended, reading has failed, or this `Input` is closed.
   */
  #pendingSize = 0;
  #budget = FULL_BUDGET;
  /** The pending calls of `fill`, oldest first. */
  #waiters: Waiter[] = [];
  #alarm: Alarm | undefined;

  constructor(transport: Transport, connection: ErrorMarker) {
    this.#transport = transport;
    this.#connection = connection;
  }

  /**
   * Waits until the buffer has grown or input has ended, or until `handOver` is called. `hint` is
   * how many bytes the caller wants. Do not call this method once `ended` is set: no further read
   * is started then, so the call would wait in vain.
   */
  fill(hint: number, signal?: AbortSignal): Promise<void> {
    if (this.failure || this.#closed) return Promise.reject(this.failure ?? this.#closedError());
    if (signal?.aborted) return Promise.reject(reasonOf(signal, this.#connection));
    if (this.#pendingSize === 0) this.#read(Math.max(Math.min(hint, LARGEST_HINT), this.#nextSize));
    return new Promise((resolve, reject) => {
      const waiter: Waiter = {
        since: this.timeout === null ? 0 : now(),
        wake(failure) {
          // The listener is removed by hand. If it were added with `once`, Deno would let the timer
          // of an `AbortSignal.timeout()` keep the process alive.
          signal?.removeEventListener("abort", abort!);
          if (failure) reject(failure);
          else resolve();
        },
      };
      const abort = signal && (() => {
        reject(reasonOf(signal, this.#connection));
        this.#wake(this.#waiters.indexOf(waiter));
      });
      signal?.addEventListener("abort", abort!);
      if (this.#waiters.push(waiter) === 1) this.#setAlarm();
    });
  }

  /**
   * Sets the timeout of `fill`, or removes it if `seconds` is null. For calls that are already
   * pending, the timeout restarts now.
   */
  setTimeout(seconds: number | null): void {
    this.timeout = seconds;
    for (const waiter of this.#waiters) waiter.since = now();
    this.#setAlarm();
  }

  /**
   * Stops reading. Buffered bytes can still be taken, but pending and later `fill` calls reject.
   */
  close(): void {
    this.#closed = true;
    if (this.#waiters.length > 0) this.#wakeAll(this.#closedError());
    this.#alarm?.dispose();
  }

  /**
   * Prepares this `Input` to carry encrypted bytes when TLS starts. By then the connection has a
   * new `Input` for the decrypted bytes, which takes over the timeout and the limit, so both are
   * dropped here. Pending `fill` calls are resolved, so that their callers retry on the new
   * `Input`.
   */
  handOver(): void {
    this.timeout = null;
    this.limit = Infinity;
    this.#wakeAll();
    this.#alarm?.dispose();
  }

  /**
   * Discards the buffered bytes, and makes pending and later `fill` calls reject with `reason`. If
   * reading has already failed, later calls keep the earlier `failure`.
   */
  cut(reason: unknown): void {
    this.buffer.clear();
    this.ended = false;
    this.#stop(reason);
  }

  #closedError(): Error {
    const error = new Deno.errors.BadResource("Cannot read: close() was called before input ended");
    return this.#connection.markError(error, "expected");
  }

  #read(wanted: number): void {
    if (wanted === LARGEST_READ) keepFreedMemory();
    let room = this.buffer.room(Math.min(wanted, this.limit));
    if (room.length > this.limit) room = room.subarray(0, this.limit);
    this.#pendingSize = room.length;
    const reading = this.#budget > 0
      ? this.#transport.read(room)
      : nextIteration().then(() => this.#transport.read(room));
    reading.then(this.#onRead, this.#onError);
  }

  readonly #onRead = (count: number | null): void => {
    if (this.#closed || this.failure) return;
    if (count === null) return this.#stop();
    const next = count === this.#pendingSize ? 4 * count : 2 * count;
    this.#nextSize = Math.min(Math.max(next, SMALLEST_READ), LARGEST_READ);
    this.#pendingSize = 0;
    this.#budget = budgetAfter(this.#budget, count);
    this.buffer.commit(count);
    this.#wakeAll();
  };

  readonly #onError = (error: unknown): void => {
    if (this.#closed || this.failure) return;
    // Many TLS clients close without sending `close_notify`, which Deno reports as `UnexpectedEof`.
    // As in Python, that counts as a normal end of input.
    this.#stop(
      error instanceof Deno.errors.UnexpectedEof ? null : this.#connection.markError(error),
    );
  };

  #stop(failure?: unknown): void {
    if (failure) this.failure ??= failure;
    else this.ended = true;
    this.#wakeAll(failure);
    this.#alarm?.dispose();
  }

  /** Sets the alarm for the timeout of the oldest waiter. */
  #setAlarm(): void {
    const { timeout } = this;
    if (timeout === null || this.#waiters.length === 0) return this.#alarm?.set(null);
    this.#alarm ??= new Alarm(() => {
      this.#wake(0, this.#connection.markError(timedOut("read", this.timeout), "client"));
    });
    this.#alarm.set(timeout - (now() - this.#waiters[0].since) / 1000);
  }

  /** Resolves the waiter at `index`, or rejects it if there is a `failure`. */
  #wake(index: number, failure?: unknown): void {
    this.#waiters.splice(index, 1)[0].wake(failure);
    this.#setAlarm();
  }

  /** Resolves every waiter, or rejects them all if there is a `failure`. */
  #wakeAll(failure?: unknown): void {
    this.#alarm?.set(null);
    for (const waiter of this.#waiters) waiter.wake(failure);
    this.#waiters = [];
  }
}
