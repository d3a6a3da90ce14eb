import type { BaseServer } from "../../servers/base_server.ts";
import { logExtraError, type Task } from "../../servers/lifecycle/request_record.ts";
import { unwrap } from "../../servers/lifecycle/request_table.ts";
import { BusyMap } from "../../servers/runtime/busy_map.ts";
import { markOf } from "../../servers/runtime/faults.ts";
import { DatagramEndpoint } from "../../servers/datagrams/datagram_socket.ts";
import { isStreamSocket } from "../../servers/streams/stream_socket.ts";
import { type Frame, FrameType, nextId, type Opening } from "./frames.ts";
import type { Link } from "./link.ts";
import { type PackedError, packError, unpackError } from "./packed_error.ts";
import { StreamPump } from "./stream_pump.ts";

interface Sent {
  readonly ended: PromiseWithResolvers<void>;
  readonly stream: StreamPump | undefined;
  /** The `TimedOut` error, once the request's `requestTimeout` has passed. */
  expiry: Error | undefined;
}

/**
 * The unfinished requests that the server has sent to one runner (a Worker or child). Each is
 * settled exactly once: when its handler ends, when the runner is stopped, or when the request is
 * abandoned. A request is abandoned if its handler is still running shortly after `requestTimeout`
 * has passed, and the server then stops waiting for that handler.
 */
export class SentRequests {
  /**
   * The socket on which the datagram requests arrived. The runner's replies are sent through it.
   */
  datagrams: DatagramEndpoint | undefined;
  lastId = 0;

  readonly #server: BaseServer;
  readonly #link: Link;
  readonly #onTimedOut: (error: Error) => void;
  readonly #requests = new BusyMap<number, Sent>();
  #unacknowledged = 0;

  /**
   * `onTimedOut` is called for each request that has timed out, when its handler ends or when the
   * server stops waiting for the handler, whichever comes first.
   */
  constructor(server: BaseServer, link: Link, onTimedOut: (error: Error) => void) {
    this.#server = server;
    this.#link = link;
    this.#onTimedOut = onTimedOut;
  }

  get size(): number {
    return this.#requests.size;
  }

  /**
   * Whether the runner has yet to acknowledge an `expired` frame, which tells it that a request has
   * timed out. The runner acknowledges such a frame on receipt, so a delay suggests that a handler
   * is blocking the runner's event loop.
   */
  get stuck(): boolean {
    return this.#unacknowledged > 0;
  }

  /**
   * Sends a request to the runner. Resolves or rejects as the request's handler does, but also
   * rejects if the request has already timed out, is abandoned, or is failed by `failAll`.
   */
  send({ request, clientAddress, connection, deadline }: Task): Promise<void> {
    if (deadline?.error) return Promise.reject(deadline.error);
    const id = this.lastId = nextId(this.lastId, this.#requests);
    let stream: StreamPump | undefined;
    if (Array.isArray(request) && request[1] instanceof DatagramEndpoint) {
      this.datagrams = request[1];
      const packet: unknown = request[0];
      if (packet instanceof Uint8Array) {
        this.#link.send(FrameType.datagram, id, clientAddress, packet);
      } else {
        this.#link.send(FrameType.decoded, id, [packet, clientAddress]);
      }
    } else if (isStreamSocket(request)) {
      const timeout = unwrap(request)?.input.timeout ?? null;
      const opening: Opening = [clientAddress, timeout, request.localAddress];
      this.#link.send(FrameType.stream, id, opening);
      stream = new StreamPump(request, connection, this.#link, id, timeout);
    } else {
      this.#link.send(FrameType.job, id, [request, clientAddress]);
    }
    const sent: Sent = { ended: Promise.withResolvers(), stream, expiry: undefined };
    this.#requests.set(id, sent);
    deadline?.expired.then((error) => this.#expire(id, sent, error));
    deadline?.abandoned.then((error) => this.#abandon(id, sent, error));
    return sent.ended.promise;
  }

  /** Handles a frame from the runner that concerns one request. */
  receive(frame: Frame): void {
    if (frame.type === FrameType.done) this.#finish(frame);
    else if (frame.type === FrameType.expired) this.#unacknowledged--;
    else this.#requests.get(frame.id)?.stream?.receive(frame);
  }

  failAll(reason: unknown): void {
    for (const { ended, stream } of this.#requests.takeAll()) {
      stream?.detach();
      ended.reject(reason);
    }
  }

  #expire(id: number, sent: Sent, error: Error): void {
    if (this.#requests.get(id) !== sent) return;
    sent.expiry = error;
    this.#unacknowledged++;
    this.#link.send(FrameType.expired, id, packError(error, [markOf(error)?.owner]));
  }

  #abandon(id: number, sent: Sent, error: Error): void {
    if (this.#requests.get(id) !== sent) return;
    this.#onTimedOut(error);
    this.#requests.delete(id);
    sent.stream?.detach();
    sent.ended.reject(error);
  }

  #finish({ id, value }: Frame): void {
    const packed = value as PackedError | undefined;
    const sent = this.#requests.get(id);
    const error = packed && unpackError(packed);
    if (!sent) {
      // The handler has ended after its request was abandoned, so an error can only be logged. An
      // error that the client caused should not be logged. Such an error has a mark, in which
      // `owner` is the client's socket path for a Unix datagram, and is otherwise undefined.
      // `logExtraError` skips a marked error if `owner` is undefined or equals its last argument,
      // normally the path of the request's client. That path is no longer known here, so the
      // error's own `owner` is passed, and every marked error is skipped.
      const owner = markOf(error)?.owner;
      return void (packed && logExtraError(this.#server.logger, "timed out", error, owner));
    }
    this.#requests.delete(id);
    sent.stream?.detach();
    if (sent.expiry) this.#onTimedOut(sent.expiry);
    if (packed) sent.ended.reject(error);
    else sent.ended.resolve(sent.stream?.drain());
  }
}
