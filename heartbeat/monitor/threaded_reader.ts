/**
 * Decodes packets in Workers, for the monitor's `--threads` flag. Packets are sent in batches,
 * because a message to a Worker costs more than decoding one packet.
 */
import { BaseServer, ThreadingMixIn } from "../../mod.ts";
import { type Beat, MAX_PACKET_BYTES, type PacketFault } from "../protocol/packet.ts";
import { type Batch, ThreadBeatHandler } from "./thread_handler.ts";

export type Report = (beat: Beat | PacketFault, address: string) => void;

/** The longest time that a packet waits for its batch to fill. */
const GATHER_MS = 10;
/**
 * The most packets in a batch. Batches are small because the main thread reads no packets while it
 * handles the results of a batch.
 */
const BATCH_PACKETS = 256;
/** Once this many batches wait for a Worker, reading stops, and packets queue in the kernel. */
const MAX_WAITING = 64;
const BATCHES_PER_THREAD = 2;

/** A server whose requests are batches of packets, so that `ThreadingMixIn` manages the Workers. */
class BatchServer extends ThreadingMixIn(BaseServer<Batch, null>) {
  readonly #reader: ThreadedReader;
  readonly #report: Report;

  constructor(reader: ThreadedReader, threads: number, report: Report) {
    const maxConcurrency = BATCHES_PER_THREAD * threads;
    super(null, ThreadBeatHandler, { maxThreads: threads, maxConcurrency });
    this.#reader = reader;
    this.#report = report;
  }

  override async getRequest(): Promise<[Batch, null]> {
    return [await this.#reader.nextBatch(), null];
  }

  report(beats: (Beat | PacketFault)[], addresses: string[]): void {
    beats.forEach((beat, index) => this.#report(beat, addresses[index]));
  }
}

export class ThreadedReader implements AsyncDisposable {
  readonly #server: BatchServer;
  readonly #waiting = new TransformStream<Batch, Batch>({}, { highWaterMark: MAX_WAITING });
  readonly #writer = this.#waiting.writable.getWriter();
  readonly #reader = this.#waiting.readable.getReader();
  readonly #bytes = new Uint8Array(BATCH_PACKETS * (MAX_PACKET_BYTES + 1));
  #used = 0;
  #batch?: Omit<Batch, "bytes">;
  #timer?: ReturnType<typeof setTimeout>;

  constructor(threads: number, report: Report, onWarning: (message: string) => void) {
    checkSourceIsReadable();
    this.#server = new BatchServer(this, threads, report);
    this.#server.logger = { warn: onWarning, error: onWarning };
  }

  /**
   * Adds a packet to the current batch. If the packet starts a new batch while too many batches are
   * waiting, this method applies backpressure by returning a promise, which the caller has to await
   * before passing the next packet.
   */
  read(packet: Uint8Array, address: string, keys: readonly string[]): void | Promise<void> {
    if (!this.#batch) {
      this.#batch = { lengths: [], addresses: [], keys };
      this.#timer = setTimeout(() => this.#dispatch(), GATHER_MS);
    }
    // Truncate an oversized packet to one byte over the limit, so that it is still rejected.
    const kept = packet.length > MAX_PACKET_BYTES
      ? packet.subarray(0, MAX_PACKET_BYTES + 1)
      : packet;
    this.#bytes.set(kept, this.#used);
    this.#used += kept.length;
    this.#batch.addresses.push(address);
    if (this.#batch.lengths.push(kept.length) === BATCH_PACKETS) this.#dispatch();
    if (this.#batch?.lengths.length === 1 && this.#writer.desiredSize! <= 0) {
      return this.#writer.ready.catch(() => {});
    }
  }

  /** Waits for the next batch. Once `serve` has ended, the returned promise never resolves. */
  async nextBatch(): Promise<Batch> {
    return (await this.#reader.read()).value ?? new Promise(() => {});
  }

  async serve(signal: AbortSignal): Promise<void> {
    await this.#server.serveForever({ signal });
    await this.#reader.cancel();
  }

  async [Symbol.asyncDispose](): Promise<void> {
    clearTimeout(this.#timer);
    await this.#server.serverClose();
  }

  #dispatch(): void {
    clearTimeout(this.#timer);
    // The write fails only during shutdown, when the batch no longer matters.
    this.#writer.write({ ...this.#batch!, bytes: this.#bytes.slice(0, this.#used) }).catch(
      () => {},
    );
    this.#batch = undefined;
    this.#used = 0;
  }
}

export function checkSourceIsReadable(): void {
  const path = new URL(ThreadBeatHandler.module);
  // A Worker needs no read permission for a package from a registry or from node_modules.
  if (path.protocol !== "file:" || path.pathname.includes("/node_modules/")) return;
  if (Deno.permissions.querySync({ name: "read", path }).state === "granted") return;
  throw new Error("Cannot use --threads: its Workers load local source files; run Deno with -R");
}
