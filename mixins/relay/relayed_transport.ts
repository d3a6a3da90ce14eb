import type { Transport } from "../../servers/streams/transport.ts";
import { Flow, LARGEST_PIECE } from "./flow.ts";
import { type Frame, FrameType } from "./frames.ts";
import type { Link } from "./link.ts";
import { type PackedError, unpackError } from "./packed_error.ts";

/** The handler's end of a relayed connection. It stands where a `Deno.Conn` would. */
export class RelayedTransport implements Transport {
  readonly localAddr: unknown;
  readonly remoteAddr: unknown;

  readonly #link: Link;
  readonly #id: number;
  readonly #flow: Flow;
  /** Bounded by the window. */
  readonly #pieces: Uint8Array<ArrayBuffer>[] = [];
  /** How much of the first piece has been read. */
  #offset = 0;
  #ended = false;
  #readFailure: unknown;
  #writeFailure: unknown;
  #wakeReader: (() => void) | undefined;
  #wakeWriter: (() => void) | undefined;

  constructor(link: Link, id: number, localAddr: unknown, remoteAddr: unknown) {
    this.localAddr = localAddr;
    this.remoteAddr = remoteAddr;
    this.#link = link;
    this.#id = id;
    this.#flow = new Flow(link, id);
  }

  receive({ type, value, bytes }: Frame): void {
    if (type === FrameType.data) this.#pieces.push(bytes);
    else if (type === FrameType.credit) this.#flow.addCredit(value as number);
    else if (type === FrameType.broken) this.#writeFailure = unpackError(value as PackedError);
    else if (value) this.#readFailure = unpackError(value as PackedError);
    else this.#ended = true;
    this.#wakeReader?.();
    this.#wakeWriter?.();
    this.#wakeReader = this.#wakeWriter = undefined;
  }

  async read(buffer: Uint8Array): Promise<number | null> {
    while (this.#pieces.length === 0) {
      if (this.#ended) return null;
      if (this.#readFailure) throw this.#readFailure;
      await new Promise<void>((resolve) => this.#wakeReader = resolve);
    }
    let count = 0;
    while (count < buffer.length && this.#pieces.length > 0) {
      const piece = this.#pieces[0];
      const size = Math.min(piece.length - this.#offset, buffer.length - count);
      const part = size === piece.length
        ? piece
        : piece.subarray(this.#offset, this.#offset + size);
      buffer.set(part, count);
      count += size;
      this.#offset += size;
      if (this.#offset < piece.length) break;
      this.#pieces.shift();
      this.#offset = 0;
      this.#flow.consumed(piece);
    }
    return count;
  }

  /** Waits until the bytes have left, so they arrive even if the handler then spins or exits. */
  async write(bytes: Uint8Array): Promise<number> {
    while (!this.#writeFailure && !this.#flow.canSend) {
      await new Promise<void>((resolve) => this.#wakeWriter = resolve);
    }
    if (this.#writeFailure) throw this.#writeFailure;
    const piece = bytes.length > LARGEST_PIECE ? bytes.subarray(0, LARGEST_PIECE) : bytes;
    await this.#flow.send(piece);
    return piece.length;
  }

  closeWrite(): Promise<void> {
    return this.#link.send(FrameType.end, this.#id);
  }

  abort(): void {
    this.#link.send(FrameType.abort, this.#id);
  }

  seal(): void {
    this.#link.send(FrameType.seal, this.#id);
  }

  reportTimeout(seconds: number | null): void {
    this.#link.send(FrameType.timeout, this.#id, seconds);
  }

  setNoDelay(noDelay: boolean): void {
    this.#link.send(FrameType.noDelay, this.#id, noDelay);
  }
}
