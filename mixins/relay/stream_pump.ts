import { unwrap } from "../../servers/lifecycle/request_table.ts";
import { discard } from "../../servers/runtime/bytes.ts";
import { faultOf } from "../../servers/runtime/faults.ts";
import { Connection, ConnectionSocket } from "../../servers/streams/connection.ts";
import type { StreamSocket } from "../../servers/streams/stream_socket.ts";
import { Flow, LARGEST_PIECE } from "./flow.ts";
import { type Frame, FrameType } from "./frames.ts";
import type { Link } from "./link.ts";
import { type PackedError, packError, unpackError } from "./packed_error.ts";

/**
 * The server's end of a relayed connection. It moves bytes between the client's socket and the
 * runner, which is the Worker or child that runs the handler.
 */
export class StreamPump {
  readonly #request: StreamSocket;
  /**
   * The connection behind `#request`. If a subclass of the server has replaced the accepted socket
   * with a wrapper, `#request` is that wrapper, and this is an adapter over the wrapper.
   */
  readonly #connection: Connection;
  /**
   * The client's connection, if it is known. It serves only to recognise that client's errors. It
   * can differ from `#connection`, as when a subclass of the server multiplexes several streams
   * over the client's connection, and `#request` is just one of them.
   */
  readonly #accepted: Connection | undefined;
  readonly #link: Link;
  readonly #id: number;
  readonly #flow: Flow;
  /**
   * The timeout that the handler last set on its connection. It is tracked as it changes, because
   * the runner may die before it can report a final value.
   */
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
    this.#connection = ConnectionSocket.unwrap(request) ?? adapt(request);
    this.#accepted = accepted;
    if (accepted) accepted.served = false;
    this.#link = link;
    this.#id = id;
    this.#flow = new Flow(link, id);
    // The runner enforces the timeout from now on, because only it knows when the handler waits.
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

  /**
   * Stops relaying and hands the connection back to the server, with the handler's last timeout. If
   * the handler started TLS, the connection is half-closed: the TLS session exists only in the
   * runner, so anything that the server wrote afterwards would reach the client as plain text.
   */
  detach(): void {
    this.#detached = true;
    this.#resume?.();
    this.#request.settimeout(this.#timeout);
    if (this.#sealed) this.#connection.closeWrite();
  }

  /**
   * Is called when the handler has ended without an error, and waits for any of its output that is
   * still queued. The request is not over until that output is sent, and a failure to send it
   * counts as the request's error.
   */
  drain(): Promise<void> | undefined {
    if (this.#accepted) this.#accepted.served = true;
    if (!this.#connection.output.idle) return this.#connection.output.flush();
  }

  /**
   * Drops the queued output after a write has failed in the runner, so that closing the connection
   * does not wait for output that the handler has already seen fail.
   */
  #stopOutput(error: unknown): void {
    if (faultOf(error)) this.#accepted?.markError(error);
    this.#connection.output.stop(error);
    unwrap(this.#request)?.output.stop(error);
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

/**
 * Adapts `socket`, a wrapper that the program has put around the accepted socket, to a
 * `Connection`. All relayed bytes then pass through the wrapper.
 */
function adapt(socket: StreamSocket): Connection {
  return new Connection(
    {
      localAddr: socket.localAddress,
      async read(buffer) {
        const bytes = await socket.recv(buffer.length);
        buffer.set(bytes);
        return bytes.length || null;
      },
      // The bytes are copied because the relay frees them once sent, and a wrapper may keep them.
      write: (bytes) => socket.sendall(bytes.slice()).then(() => bytes.length),
      closeWrite: () => socket.closeWrite(),
      setNoDelay: (noDelay) => unwrap(socket)?.setNoDelay(noDelay),
      abort: () => socket.abort(),
    },
    () => socket.close(),
    "relayed",
  );
}
