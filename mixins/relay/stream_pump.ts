import { discard } from "../../servers/runtime/allocation.ts";
import type { Connection } from "../../servers/streams/stream_socket.ts";
import { Flow, LARGEST_PIECE } from "./flow.ts";
import { type Frame, FrameType } from "./frames.ts";
import type { Link } from "./link.ts";
import { type PackedError, packError, unpackError } from "./packed_error.ts";

/** The server's end of a relayed connection: it moves bytes between the socket and the runner. */
export class StreamPump {
  readonly #connection: Connection;
  readonly #link: Link;
  readonly #id: number;
  readonly #flow: Flow;
  #resume: (() => void) | undefined;
  #detached = false;
  #broken = false;

  constructor(connection: Connection, link: Link, id: number) {
    this.#connection = connection;
    this.#link = link;
    this.#id = id;
    this.#flow = new Flow(link, id);
    // The runner keeps time now: only it knows whether the handler is waiting.
    connection.settimeout(null);
    this.#pump().catch((error) => this.#report(FrameType.end, error));
  }

  receive({ type, value, bytes }: Frame): void {
    const connection = this.#connection;
    switch (type) {
      case FrameType.data:
        return void connection.sendall(bytes).then(() => this.#flow.consumed(bytes), this.#break);
      case FrameType.credit:
        this.#flow.addCredit(value as number);
        return this.#resume?.();
      case FrameType.end:
        return void connection.closeWrite();
      case FrameType.noDelay:
        return connection.setNoDelay(value as boolean);
      case FrameType.close:
        return connection.close();
      case FrameType.broken:
        return connection.output.stop(unpackError(value as PackedError));
    }
  }

  /** Gives the connection back to the server, with the time-out that the handler left on it. */
  detach(timeout: number | null): void {
    this.#detached = true;
    this.#resume?.();
    this.#connection.settimeout(timeout);
  }

  async #pump(): Promise<void> {
    const { input } = this.#connection;
    while (!this.#detached) {
      if (!this.#flow.canSend) await new Promise<void>((resolve) => this.#resume = resolve);
      else if (input.buffer.length > 0) this.#forward(input.buffer.take(LARGEST_PIECE));
      else if (!input.ended) await this.#connection.fill(0);
      else return void this.#link.send(FrameType.end, this.#id);
    }
  }

  #forward(piece: Uint8Array<ArrayBuffer>): void {
    this.#flow.send(piece);
    discard(piece);
  }

  readonly #break = (error: unknown): void => {
    if (!this.#broken) this.#report(FrameType.broken, error);
    this.#broken = true;
  };

  #report(type: FrameType, error: unknown): void {
    if (!this.#detached) this.#link.send(type, this.#id, packError(error));
  }
}
