import { ByteJoiner } from "../runtime/bytes.ts";
import { type Fault, timedOut } from "../runtime/faults.ts";
import { DONE, markHandled } from "../runtime/promises.ts";
import { Alarm, atEndOfIteration, nextIteration } from "../runtime/timing.ts";
import { budgetAfter, type ErrorMarker, FULL_BUDGET, type Transport } from "./transport.ts";

/** Joined writes go out at this size. A larger write is not worth copying, and goes out alone. */
const JOIN_LIMIT = 32 * 1024;
/** The most that may wait behind a slow client. Only writes that nobody awaits can reach it. */
const QUEUE_LIMIT = 256 * 1024 * 1024;
/** Writes smaller than this are joined while they wait, so each costs no more than its bytes. */
const SMALL_WRITE = 4 * 1024;
/** No network splits a write of this size. */
const ONE_SEGMENT = 512;

interface Write {
  bytes: Uint8Array;
  /** Holds the bytes instead, while more may be added. */
  joiner: ByteJoiner | undefined;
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
  readonly #connection: ErrorMarker | undefined;
  #first: Write | undefined;
  #last: Write | undefined;
  /** The bytes of the writes from first to last. */
  #queued = 0;
  #budget = FULL_BUDGET;
  #buffered: ByteJoiner | undefined;
  #deferred = false;
  /** How much may go out before `TCP_NODELAY` has to be set. */
  #beforeNoDelay = Infinity;
  #timeout: number | null = null;
  #alarm: Alarm | undefined;

  constructor(transport: Transport, connection?: ErrorMarker) {
    this.#transport = transport;
    this.#connection = connection;
  }

  /** Whether everything has gone out, or never will. */
  get idle(): boolean {
    return !this.#first && !this.#buffered?.length;
  }

  get unsent(): number {
    return this.#queued + (this.#buffered?.length ?? 0);
  }

  /** Sets how long the client may take no bytes at all, starting now for a write under way. */
  setTimeout(seconds: number | null): void {
    this.#timeout = seconds;
    if (this.#first) this.#setAlarm();
  }

  /**
   * Turns Nagle's algorithm off, with which the second of two small writes can wait 40 ms for an
   * ACK. It never holds a first segment back, so a short reply is spared the system call.
   */
  avoidDelay(): void {
    this.#beforeNoDelay = ONE_SEGMENT;
  }

  setNoDelay(noDelay: boolean): void {
    this.#beforeNoDelay = Infinity;
    try {
      this.#transport.setNoDelay?.(noDelay);
    } catch {
      // The client has gone, which the next read or write reports, or a write has the socket.
    }
  }

  /** Sends `bytes` after all that came before. Resolves when the transport has taken them. */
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
   * Keeps a copy of `bytes` back until `size` bytes are waiting, or something else is sent. With no
   * `size`, they wait at most until the end of this turn of the event loop.
   */
  buffer(bytes: Uint8Array, size?: number): Promise<void> {
    if (size === undefined && !this.#deferred) {
      this.#deferred = true;
      atEndOfIteration(() => this.flushDeferred());
    }
    const buffered = this.#buffered ??= new ByteJoiner();
    const full = buffered.length + bytes.length >= (size ?? JOIN_LIMIT);
    // While a write is under way the client is behind, and the caller has to feel that.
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

  /** Sends what was buffered only for this turn. That counts as written, even at an exit. */
  flushDeferred(): void {
    if (this.#deferred) this.flush();
    this.#deferred = false;
  }

  /** Fails what is queued and all that comes later, and lets go of the timer. */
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
    // The write under way does not count, so a single one may be of any size.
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
    if (!this.failure) this.stop(this.#connection?.markError(error, fault) ?? error);
  }

  #setAlarm(): void {
    if (this.#timeout !== null) {
      this.#alarm ??= new Alarm(() => this.#fail(timedOut("write", this.#timeout), "client"));
    }
    this.#alarm?.set(this.#timeout);
  }
}
