import { ByteJoiner } from "../runtime/bytes.ts";
import { type Fault, timedOut } from "../runtime/faults.ts";
import { DONE, markHandled } from "../runtime/promises.ts";
import { Alarm, atEndOfIteration, nextIteration } from "../runtime/timing.ts";
import { budgetAfter, type ErrorMarker, FULL_BUDGET, type Transport } from "./transport.ts";

/**
 * The size in bytes at which `Output` stops joining writes, that is, copying them into one array so
 * that they take one system call. A `size` passed to `Output.buffer` overrides this limit for the
 * buffered bytes. `Output.send` does not copy a write of this size or more, because the copy would
 * cost more than it saves.
 */
const JOIN_LIMIT = 32 * 1024;
/**
 * A write fails if more than this many bytes are already queued behind the write in progress. Only
 * a program that does not await its writes to a slow peer can reach this limit.
 */
const QUEUE_LIMIT = 256 * 1024 * 1024;
/**
 * Queued writes of fewer bytes than this are joined, to avoid a queue entry and a promise for each.
 */
const SMALL_WRITE = 4 * 1024;
/** A size in bytes that fits in one TCP segment on any network. */
const ONE_SEGMENT = 512;

interface Write {
  bytes: Uint8Array;
  /**
   * If set, this holds the write's data in place of `bytes`, so that later small writes can be
   * appended. The data moves to `bytes` when the write reaches the front of the queue.
   */
  joiner: ByteJoiner | undefined;
  readonly done: PromiseWithResolvers<void>;
  next: Write | undefined;
}

/**
 * The writing half of a connection. Deno's writes can be partial and can interleave, so this class
 * queues writes and passes them to the transport one at a time. After a write fails, all later
 * writes fail with the same error, because the stream would otherwise have a gap.
 */
export class Output {
  failure: unknown;

  readonly #transport: Transport;
  readonly #connection: ErrorMarker;
  #first: Write | undefined;
  #last: Write | undefined;
  /** The number of unsent bytes in the queue, which is the linked list from `#first` to `#last`. */
  #queued = 0;
  #budget = FULL_BUDGET;
  #buffered: ByteJoiner | undefined;
  /** Whether `#buffered` is due to be flushed at the end of this event loop iteration. */
  #deferred = false;
  /**
   * The largest write that can be sent without first setting `TCP_NODELAY`. After `avoidDelay` it
   * is `ONE_SEGMENT` for the first write, and then 0. It is `Infinity` before `avoidDelay` and
   * after `setNoDelay`, when no write has to set the option.
   */
  #beforeNoDelay = Infinity;
  #timeout: number | null = null;
  #alarm: Alarm | undefined;

  constructor(transport: Transport, connection: ErrorMarker) {
    this.#transport = transport;
    this.#connection = connection;
  }

  /** Whether no bytes are queued or buffered, because all have been sent or discarded. */
  get idle(): boolean {
    return !this.#first && !this.#buffered?.length;
  }

  get unsent(): number {
    return this.#queued + (this.#buffered?.length ?? 0);
  }

  /**
   * Sets how long a write may make no progress before it fails. `null` means no limit. For a
   * pending write, the timeout restarts now.
   */
  setTimeout(seconds: number | null): void {
    this.#timeout = seconds;
    if (this.#first) this.#setAlarm();
  }

  /**
   * Arranges to turn off Nagle's algorithm, under which the second of two small writes can wait 40
   * ms for an ACK. The algorithm never delays the first segment, so `TCP_NODELAY` is set only
   * before a second or a large write. A connection with one short reply saves that system call.
   */
  avoidDelay(): void {
    this.#beforeNoDelay = ONE_SEGMENT;
  }

  setNoDelay(noDelay: boolean): void {
    this.#beforeNoDelay = Infinity;
    try {
      this.#transport.setNoDelay?.(noDelay);
    } catch {
      // Either the peer has disconnected, which the next read or write will report, or Deno refuses
      // because a pending write is using the socket.
    }
  }

  /** Sends `bytes` after all earlier output. Resolves when the transport has accepted them. */
  send(bytes: Uint8Array): Promise<void> {
    if (this.failure || bytes.length === 0) return this.flush();
    if (!this.#buffered?.length) return this.#enqueue(bytes);
    if (bytes.length < JOIN_LIMIT) {
      this.#buffered.append(bytes);
      return this.flush();
    }
    this.flush();
    return this.#enqueue(bytes);
  }

  /**
   * Buffers a copy of `bytes` until `size` bytes are buffered, or until the next `send` or `flush`.
   * Without `size`, the bytes are sent by the end of this event loop iteration. Bytes that cannot
   * be buffered go to `send` uncopied, so leave them unchanged until the result has settled.
   */
  buffer(bytes: Uint8Array, size?: number): Promise<void> {
    if (size === undefined && !this.#deferred) {
      this.#deferred = true;
      atEndOfIteration(() => this.flushDeferred());
    }
    const buffered = this.#buffered ??= new ByteJoiner();
    const full = buffered.length + bytes.length >= (size ?? JOIN_LIMIT);
    // A pending write means that the peer is slow, so `send` is used to apply backpressure.
    if (this.failure || this.#first || full) return this.send(bytes);
    buffered.append(bytes);
    return DONE;
  }

  /** Sends what is buffered. Resolves when everything written so far has gone out. */
  flush(): Promise<void> {
    if (this.#buffered?.length) this.#enqueue(this.#buffered.take());
    if (this.failure) return markHandled(Promise.reject(this.failure));
    return this.#last?.done.promise ?? DONE;
  }

  /**
   * Sends the bytes that `buffer` was holding until the end of this event loop iteration. The
   * program regards them as written, so this is also called before an abort or an exit.
   */
  flushDeferred(): void {
    if (this.#deferred) this.flush();
    this.#deferred = false;
  }

  /**
   * Rejects the queued writes, discards buffered bytes and clears the timer. With a `failure`, all
   * later writes reject too.
   */
  stop(failure?: unknown): void {
    this.failure ??= failure;
    for (let write = this.#first; write; write = write.next) {
      markHandled(write.done.promise);
      write.done.reject(this.failure);
    }
    this.#first = this.#last = this.#buffered = undefined;
    this.#queued = 0;
    this.#alarm?.dispose();
  }

  #enqueue(bytes: Uint8Array): Promise<void> {
    const last = this.#last;
    // The write in progress does not count towards the limit, so a single write may be of any size.
    const waiting = this.#queued - (this.#first?.bytes.length ?? 0);
    if (waiting > QUEUE_LIMIT) {
      this.stop(new RangeError("Cannot write: 256 MiB are waiting to go out. Await each write"));
      return this.flush();
    }
    this.#queued += bytes.length;
    const small = last !== undefined && bytes.length < SMALL_WRITE;
    if (small && last.joiner && last.joiner.length < JOIN_LIMIT) {
      last.joiner.append(bytes);
      return last.done.promise;
    }
    const joiner = small ? new ByteJoiner() : undefined;
    joiner?.append(bytes);
    const write = this.#last = {
      bytes,
      joiner,
      done: Promise.withResolvers<void>(),
      next: undefined,
    };
    if (last) last.next = write;
    else this.#write((this.#first = write).bytes);
    return write.done.promise;
  }

  #write(bytes: Uint8Array): void {
    if (bytes.length > this.#beforeNoDelay) this.setNoDelay(true);
    else if (this.#beforeNoDelay === ONE_SEGMENT) this.#beforeNoDelay = 0;
    this.#setAlarm();
    const writing = this.#budget > 0
      ? this.#transport.write(bytes)
      : nextIteration().then(() => this.#transport.write(bytes));
    writing.then(this.#onWritten, this.#onError);
  }

  readonly #onWritten = (count: number): void => {
    const write = this.#first;
    if (!write) return;
    this.#budget = budgetAfter(this.#budget, count);
    this.#queued -= count;
    if (count < write.bytes.length) return this.#write(write.bytes = write.bytes.subarray(count));
    write.done.resolve();
    const next = this.#first = write.next;
    if (next) {
      next.bytes = next.joiner?.take() ?? next.bytes;
      next.joiner = undefined;
      this.#write(next.bytes);
    } else {
      this.#last = undefined;
      this.#alarm?.set(null);
    }
  };

  readonly #onError = (error: unknown): void => this.#fail(error);

  #fail(error: unknown, fault?: Fault): void {
    if (!this.failure) this.stop(this.#connection.markError(error, fault));
  }

  #setAlarm(): void {
    if (this.#timeout !== null) {
      this.#alarm ??= new Alarm(() => this.#fail(timedOut("write", this.#timeout), "client"));
    }
    this.#alarm?.set(this.#timeout);
  }
}
