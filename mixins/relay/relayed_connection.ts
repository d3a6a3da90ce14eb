import { Connection } from "../../servers/streams/connection.ts";
import { PieceQueue } from "../../servers/streams/piece_queue.ts";
import type { Transport } from "../../servers/streams/transport.ts";
import { Flow, LARGEST_PIECE } from "./flow.ts";
import { type Frame, FrameType } from "./frames.ts";
import type { Link } from "./link.ts";
import { type PackedError, unpackError } from "./packed_error.ts";

/**
 * The handler's end of a connection that the server relays to a Worker or child. It takes the place
 * of a `Deno.Conn`, and turns each operation into a frame.
 */
export class RelayedTransport implements Transport {
  readonly localAddr: unknown;
  readonly remoteAddr: unknown;

  readonly #link: Link;
  readonly #id: number;
  readonly #flow: Flow;
  /** The data received and not yet read. Flow control limits its size. */
  readonly #pieces = new PieceQueue<Frame["bytes"]>({ onRead: (p) => this.#flow.consumed(p) });
  #writeFailure: unknown;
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
    else this.#pieces.end(value && unpackError(value as PackedError));
    this.#wakeWriter?.();
    this.#wakeWriter = undefined;
  }

  read(buffer: Uint8Array): Promise<number | null> {
    return this.#pieces.read(buffer);
  }

  /**
   * Resolves only when the bytes have left this thread, so that they reach the client even if the
   * handler then blocks the event loop or exits.
   */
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

/**
 * A handler's connection in a Worker or child. It reports each change of its timeout to the server,
 * which applies that timeout to the output still unsent when the handler ends, or when the Worker
 * or child dies.
 */
export class RelayedConnection extends Connection {
  readonly #relay: RelayedTransport;

  constructor(transport: RelayedTransport, timeout: number | null, dispose: () => void) {
    super(transport, dispose, "relayed");
    this.#relay = transport;
    super.setTimeout(timeout);
  }

  override setTimeout(seconds: number | null): void {
    const changed = seconds !== this.input.timeout;
    super.setTimeout(seconds);
    if (changed) this.#relay.reportTimeout(seconds);
  }
}
