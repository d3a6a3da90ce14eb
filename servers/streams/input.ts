import { keepFreedMemory } from "../runtime/bytes.ts";
import { timedOut } from "../runtime/faults.ts";
import { Alarm, nextIteration, now } from "../runtime/timing.ts";
import { ReadBuffer } from "./read_buffer.ts";
import { reasonOf } from "./stream_socket.ts";
import { budgetAfter, type ErrorMarker, FULL_BUDGET, type Transport } from "./transport.ts";

/** A pending read holds its buffer, so this is what an idle connection costs. */
const SMALLEST_READ = 512;
/** Past this, a larger read saves too few system calls to matter. */
const LARGEST_READ = 256 * 1024;
/** A caller's size counts up to here, so that a message which has arrived whole is read whole. */
const LARGEST_HINT = 64 * 1024;

/** One pending call of `fill`. Each has a timeout of its own, which no other call restarts. */
interface Waiter {
  /** When its timeout began, in milliseconds. */
  since: number;
  wake(failure?: unknown): void;
}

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
  #nextSize = SMALLEST_READ;
  /** The size of the pending read, or 0 when there is none. */
  #pendingSize = 0;
  #budget = FULL_BUDGET;
  /** The pending calls of `fill`, oldest first. */
  #waiters: Waiter[] = [];
  #alarm: Alarm | undefined;

  constructor(transport: Transport, connection: ErrorMarker) {
    this.#transport = transport;
    this.#connection = connection;
  }

  /** Waits until the buffer has grown or input has ended. `hint` is how much the caller wants. */
  fill(hint: number, signal?: AbortSignal): Promise<void> {
    if (this.failure || this.#closed) return Promise.reject(this.failure ?? this.#closedError());
    if (signal?.aborted) return Promise.reject(reasonOf(signal, this.#connection));
    if (this.#pendingSize === 0) this.#read(Math.max(Math.min(hint, LARGEST_HINT), this.#nextSize));
    return new Promise((resolve, reject) => {
      const waiter: Waiter = {
        since: this.timeout === null ? 0 : now(),
        wake(failure) {
          // With `once`, Deno would let a timer behind the signal keep the process alive.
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

  /** Sets how long a wait may last, starting now for one that is under way. */
  setTimeout(seconds: number | null): void {
    this.timeout = seconds;
    for (const waiter of this.#waiters) waiter.since = now();
    this.#setAlarm();
  }

  /** Reads no more. What has come can still be taken, but a wait for more fails. */
  close(): void {
    this.#closed = true;
    if (this.#waiters.length > 0) this.#wakeAll(this.#closedError());
    this.#alarm?.dispose();
  }

  /** Gives the bytes to a layer above. Those who were waiting wake, and look there. */
  handOver(): void {
    this.timeout = null;
    this.limit = Infinity;
    this.#wakeAll();
    this.#alarm?.dispose();
  }

  /** Drops what has come, and fails every read with `reason`. */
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
    // Many TLS clients close with no `close_notify`. As in Python, that is the end of their input.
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

  /** Ends the wait of one waiter. */
  #wake(index: number, failure?: unknown): void {
    this.#waiters.splice(index, 1)[0].wake(failure);
    this.#setAlarm();
  }

  /** Ends the wait of every waiter. */
  #wakeAll(failure?: unknown): void {
    this.#alarm?.set(null);
    for (const waiter of this.#waiters) waiter.wake(failure);
    this.#waiters = [];
  }
}
