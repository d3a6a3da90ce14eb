import { discard } from "../../servers/runtime/bytes.ts";
import { faultOf } from "../../servers/runtime/faults.ts";
import { Connection, ConnectionSocket } from "../../servers/streams/connection.ts";
import type { StreamSocket } from "../../servers/streams/stream_socket.ts";
import { Flow, LARGEST_PIECE } from "./flow.ts";
import { type Frame, FrameType } from "./frames.ts";
import type { Link } from "./link.ts";
import { type PackedError, packError, unpackError } from "./packed_error.ts";

/** The server's end of a relayed connection: it moves bytes between the socket and the runner. */
export class StreamPump {
  readonly #request: StreamSocket;
  /** The request, or an adapter if that is a wrapper. */
  readonly #connection: Connection;
  /** The client's own connection, if it is known. */
  readonly #accepted: Connection | undefined;
  readonly #link: Link;
  readonly #id: number;
  readonly #flow: Flow;
  /** The handler's time-out, as last heard. Its runner may die without another word. */
  #timeout: number | null;
  #resume: (() => void) | undefined;
  #detached = false;
  #broken = false;
  #sealed = false;

  constructor(
    request: StreamSocket,
    accepted: Connection | undefined,
    link: Link,
    id: number,
    timeout: number | null,
  ) {
    this.#timeout = timeout;
    this.#request = request;
    this.#connection = ConnectionSocket.unwrap(request) ?? adapt(request, accepted);
    this.#accepted = accepted;
    this.#link = link;
    this.#id = id;
    this.#flow = new Flow(link, id);
    // The runner keeps time now: only it knows whether the handler is waiting.
    request.settimeout(null);
    this.#pump().catch((error) => this.#report(FrameType.end, error));
  }

  receive({ type, value, bytes }: Frame): void {
    const { socket } = this.#connection;
    switch (type) {
      case FrameType.data:
        return void socket.sendall(bytes).then(() => this.#flow.consumed(bytes), this.#failWrite);
      case FrameType.credit:
        this.#flow.addCredit(value as number);
        return this.#resume?.();
      case FrameType.end:
        return void socket.closeWrite();
      case FrameType.noDelay:
        return this.#connection.setNoDelay(value as boolean);
      case FrameType.timeout:
        return void (this.#timeout = value as number | null);
      case FrameType.close:
        return socket.close();
      case FrameType.seal:
        return void (this.#sealed = true);
      case FrameType.abort:
        return socket.abort();
      case FrameType.broken:
        return this.#stopOutput(unpackError(value as PackedError));
    }
  }

  /** Gives the connection back to the server, with the time-out that the handler left on it. */
  detach(): void {
    this.#detached = true;
    this.#resume?.();
    this.#request.settimeout(this.#timeout);
    if (this.#sealed) this.#connection.closeWrite();
  }

  /** The last window of output is still the handler's, and so is an error in sending it. */
  drain(): Promise<void> | undefined {
    if (!this.#connection.output.idle) return this.#connection.output.flush();
  }

  /** The handler has seen its output fail, so nothing that is left may be waited for. */
  #stopOutput(error: unknown): void {
    if (faultOf(error)) this.#accepted?.markError(error);
    this.#connection.output.stop(error);
    this.#accepted?.output.stop(error);
  }

  async #pump(): Promise<void> {
    const { input } = this.#connection;
    while (!this.#detached) {
      if (!this.#flow.canSend) await new Promise<void>((resolve) => this.#resume = resolve);
      else if (input.buffer.length > 0) this.#forward(input.buffer.take(LARGEST_PIECE));
      else if (!input.ended) await this.#connection.fill();
      else return void this.#link.send(FrameType.end, this.#id);
    }
  }

  #forward(piece: Uint8Array<ArrayBuffer>): void {
    this.#flow.send(piece);
    discard(piece);
  }

  readonly #failWrite = (error: unknown): void => {
    if (!this.#broken) this.#report(FrameType.broken, error);
    this.#broken = true;
  };

  #report(type: FrameType, error: unknown): void {
    if (this.#detached) return;
    this.#link.send(type, this.#id, packError(error, [this.#connection, this.#accepted]));
  }
}

/** Makes a connection of a wrapper, through which every byte then passes. */
function adapt(socket: StreamSocket, accepted: Connection | undefined): Connection {
  return new Connection(
    {
      localAddr: socket.localAddress,
      async read(buffer) {
        const bytes = await socket.recv(buffer.length);
        buffer.set(bytes);
        return bytes.length || null;
      },
      // The relay frees what it has sent, and a wrapper may keep what it is given.
      write: (bytes) => socket.sendall(bytes.slice()).then(() => bytes.length),
      closeWrite: () => socket.closeWrite(),
      setNoDelay: (noDelay) => accepted?.setNoDelay(noDelay),
      abort: () => socket.abort(),
    },
    () => socket.close(),
    "relayed",
  );
}
