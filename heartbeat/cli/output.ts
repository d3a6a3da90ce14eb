/**
 * Writes standard output or error through a queue, so that a full disk or a stalled reader cannot
 * block the program.
 */
import { setTimeout as delay } from "node:timers/promises";

/** New lines are dropped while this much is queued, which is about 250,000 typical log lines. */
export const MAX_WAITING_BYTES = 32 * 1024 * 1024;
/**
 * The usual limit on the size of a write. A pipe accepts a write of up to this size either whole or
 * not at all. That matters because a failed write does not report how many bytes it wrote, so the
 * whole chunk is sent again, and any part that had been written would appear twice.
 */
const CHUNK_BYTES = 4096;
/**
 * When more than this is queued, writes are of up to `LARGE_CHUNK_BYTES`, because one small write
 * per event loop iteration would never clear the backlog. Writes stay small if the previous write
 * failed or the stream is non-blocking, because a large write is then likely to fail partway.
 */
const BEHIND_BYTES = 1024 * 1024;
const LARGE_CHUNK_BYTES = 256 * 1024;
const SMALLEST_BUFFER = 64 * 1024;
/** The delay before a failed write is retried. After `WouldBlock`, `BUSY_RETRY_MS` is used. */
const RETRY_MS = 1000;
const BUSY_RETRY_MS = 20;
/**
 * `finish` waits in periods of this length, and gives up after one in which nothing was written.
 */
const FINISH_TIMEOUT_MS = 5000;
const NEWLINE = 0x0a;

const encoder = new TextEncoder();

/** Whether a log is being written successfully. */
export interface LogStatus {
  /** Why lines cannot be written. It stays set until the whole backlog has been written. */
  readonly failure?: string;
  /** How many lines were dropped in this run. */
  readonly dropped: number;
}

export class Output implements LogStatus {
  failure?: string;
  dropped = 0;
  readonly #name: string;
  readonly #stream: Pick<typeof Deno.stdout, "write">;
  readonly #warn: (message: string) => void;
  /** The queued bytes are those from `#start` to `#end`. */
  #buffer = new Uint8Array(SMALLEST_BUFFER);
  /** A copy of the bytes being written, so that `#buffer` can be compacted or resized meanwhile. */
  readonly #chunk = new Uint8Array(LARGE_CHUNK_BYTES);
  #start = 0;
  #end = 0;
  #writing?: Promise<void>;
  #written = 0;
  #droppedAndReported = 0;
  #isBroken = false;
  /**
   * Set once a write has thrown `WouldBlock`, which shows that the stream is non-blocking: when it
   * is full, a write fails instead of waiting. Such a stream gets at most `CHUNK_BYTES` at a time,
   * because a larger write could fail after writing a part, which the retry would then duplicate.
   */
  #isNonBlocking = false;

  constructor(
    name: string,
    stream: Pick<typeof Deno.stdout, "write">,
    warn: (message: string) => void,
  ) {
    this.#name = name;
    this.#stream = stream;
    this.#warn = warn;
  }

  /** Queues a line. It never throws or blocks. */
  print(line: string): void {
    if (this.#end - this.#start >= MAX_WAITING_BYTES) {
      this.dropped++;
      return this.#fail("its reader is too far behind");
    }
    this.#makeRoom(3 * line.length + 1);
    this.#end += encoder.encodeInto(line, this.#buffer.subarray(this.#end)).written;
    this.#buffer[this.#end++] = NEWLINE;
    this.#writing ??= this.#write();
  }

  /**
   * Waits for the queue to empty, but stops waiting if writes are failing or stalled. It then warns
   * about the lines that are still queued, and about dropped lines that were not yet reported.
   */
  async finish(): Promise<void> {
    for (let written = -1; this.#writing && !this.#isBroken && this.#written > written;) {
      written = this.#written;
      const timeout = Promise.withResolvers();
      const timer = setTimeout(timeout.resolve, FINISH_TIMEOUT_MS);
      await Promise.race([this.#writing, timeout.promise]);
      clearTimeout(timer);
    }
    let lost = this.dropped - this.#droppedAndReported;
    for (let at = this.#start; at < this.#end; at++) if (this.#buffer[at] === NEWLINE) lost++;
    if (lost > 0) this.#warn(`Stopping with ${lost} lines not written to ${this.#name}`);
  }

  #makeRoom(bytes: number): void {
    if (this.#end + bytes <= this.#buffer.length) return;
    const waiting = this.#end - this.#start;
    this.#buffer.copyWithin(0, this.#start, this.#end);
    [this.#start, this.#end] = [0, waiting];
    if (2 * waiting + bytes > this.#buffer.length) this.#resize(2 * waiting + bytes);
  }

  /**
   * Resizes `#buffer` with `transfer`, which frees the old memory at once. Old buffers would pile
   * up if they were left to garbage collection.
   */
  #resize(length: number): void {
    this.#buffer = new Uint8Array(this.#buffer.buffer.transfer(length));
  }

  async #write(): Promise<void> {
    // Wait one microtask, so that lines printed by the same synchronous code share a write.
    await undefined;
    while (this.#start < this.#end) {
      try {
        const count = await this.#stream.write(this.#nextChunk());
        this.#start += count;
        this.#written += count;
        this.#isBroken = false;
      } catch (error) {
        const isBusy = (error as Error).name === "WouldBlock";
        if (isBusy) this.#isNonBlocking = true;
        else this.#fail((error as Error).message);
        this.#isBroken = !isBusy;
        await delay(isBusy ? BUSY_RETRY_MS : RETRY_MS);
      }
    }
    this.#writing = undefined;
    this.#start = this.#end = 0;
    if (this.#buffer.length > SMALLEST_BUFFER) this.#resize(SMALLEST_BUFFER);
    if (this.failure) this.#recover();
  }

  #nextChunk(): Uint8Array {
    const waiting = this.#buffer.subarray(this.#start, this.#end);
    const isCatchingUp = waiting.length > BEHIND_BYTES && !this.#isBroken && !this.#isNonBlocking;
    const chunk = waiting.subarray(0, isCatchingUp ? LARGE_CHUNK_BYTES : CHUNK_BYTES);
    this.#chunk.set(chunk);
    return this.#chunk.subarray(0, chunk.lastIndexOf(NEWLINE) + 1 || chunk.length);
  }

  #fail(reason: string): void {
    if (this.failure) return;
    this.failure = reason;
    this.#warn(`Cannot write the log to ${this.#name}: ${reason}`);
  }

  #recover(): void {
    const count = this.dropped - this.#droppedAndReported;
    this.failure = undefined;
    this.#droppedAndReported = this.dropped;
    this.#warn(`The log is being written to ${this.#name} again. Lines dropped: ${count}`);
  }
}
