import type { DatagramSocket } from "../../servers/datagrams/datagram_socket.ts";
import type { Handler, HandlerClass } from "../../servers/lifecycle/handler_class.ts";
import {
  catchSocketError,
  HandlerScope,
  HandlerSignal,
} from "../../servers/lifecycle/handler_scope.ts";
import { runSteps } from "../../servers/lifecycle/run_handler.ts";
import { BusyMap } from "../../servers/runtime/busy_map.ts";
import { toBytes } from "../../servers/runtime/bytes.ts";
import { runIn } from "../../servers/runtime/context.ts";
import { DONE, markHandled } from "../../servers/runtime/promises.ts";
import { watchClosingConnections } from "../../servers/sockets/own_connection.ts";
import type { Connection } from "../../servers/streams/connection.ts";
import { Calls, createStandIn, type ServerStandIn } from "./calls.ts";
import { type Frame, FrameReader, FrameType, type Opening } from "./frames.ts";
import { type HandlerSource, type ImportModule, loadHandler } from "./handler_source.ts";
import { Link, type Post } from "./link.ts";
import { type PackedError, packError, unpackError } from "./packed_error.ts";
import { RelayedConnection, RelayedTransport } from "./relayed_connection.ts";

/**
 * The state of a running request of any kind, not only of one that came in a `job` frame. Only a
 * stream request has `stream` and `connection`.
 */
interface Job {
  handler?: Handler;
  stream?: RelayedTransport;
  connection?: Connection;
}

/**
 * Runs handlers in a Worker or a child process. The server keeps the real sockets, and exchanges
 * requests, data and results with this runner as messages called frames.
 */
export class Runner {
  /**
   * Is called with the request's id when a handler starts. Is called with no id when the handler
   * ends, unless the request has timed out by then.
   */
  onRequest: ((id?: number) => void) | undefined;

  readonly #link: Link;
  readonly #reader = new FrameReader((frame) => this.#dispatch(frame));
  readonly #jobs = new BusyMap<number, Job>();
  readonly #calls: Calls;
  readonly #socket: DatagramSocket = {
    sendto: (data, address) =>
      markHandled(this.#calls.send(FrameType.sendto, address, toBytes(data)) as Promise<number>),
  };
  readonly #scope = new HandlerScope({
    logger: {
      error: (message) => this.#link.send(FrameType.log, 0, ["error", message]),
      warn: (message) => this.#link.send(FrameType.log, 0, ["warn", message]),
    },
  });
  #Handler!: HandlerClass<unknown>;
  #server!: ServerStandIn;

  /**
   * `post` sends a batch of frames to the server. `onFailure` is called if that fails, and must end
   * the runner and notify the server without using `post`.
   */
  constructor(post: Post, onFailure: (error: unknown) => void) {
    this.#link = new Link(post, onFailure);
    this.#calls = new Calls(this.#link);
  }

  /** Loads the handler class, and sends the server a `ready` frame, or `fatal` if loading fails. */
  async start(importModule: ImportModule, source: HandlerSource): Promise<void> {
    // Listeners run in the order they were added. `#onUncaught` is added again after the import, so
    // that listeners added by the handler's module run first and can handle the error.
    const watch = (): void => {
      for (const type of ["error", "unhandledrejection"]) {
        removeEventListener(type, this.#onUncaught);
        addEventListener(type, this.#onUncaught);
      }
    };
    try {
      watch();
      this.#Handler = await loadHandler(importModule, source);
      watch();
      this.#link.send(FrameType.ready, 0);
      watchClosingConnections((any) => this.#link.send(FrameType.sending, 0, any));
    } catch (error) {
      this.die(error);
    }
  }

  /** Reports a fatal error to the server immediately. The server then terminates this runner. */
  die(error: unknown): void {
    this.flush();
    this.#link.send(FrameType.fatal, 0, packError(error));
    this.#link.flush();
  }

  /**
   * Sends all output that is queued for the end of this event loop iteration. Call it when the
   * runner is about to exit, and so will not reach the end of the iteration.
   */
  flush(): void {
    for (const [, { connection }] of this.#jobs.entries()) connection?.output.flushDeferred();
    this.#link.flush();
  }

  /** Handles a chunk of bytes received from the server. */
  receive(chunk: Uint8Array): void {
    runIn({ scope: this.#scope }, () => this.#reader.push(chunk));
  }

  readonly #onUncaught = (event: Event): void => {
    catchSocketError(event, this.#scope);
    if (event.defaultPrevented) return;
    event.preventDefault();
    this.die(event instanceof ErrorEvent ? event.error : (event as PromiseRejectionEvent).reason);
  };

  #dispatch(frame: Frame): void {
    const { type, id, value } = frame;
    switch (type) {
      case FrameType.address:
        this.#server = createStandIn(
          value,
          async (...call) => await this.#calls.send(FrameType.call, call),
        );
        return this.#scope.attach(this.#server);
      case FrameType.stream:
        return void this.#runStream(id, value as Opening);
      case FrameType.datagram: {
        const packet = frame.bytes.length > 0 ? frame.bytes : new Uint8Array(0);
        return void this.#runJob(id, [packet, this.#socket], value);
      }
      case FrameType.decoded: {
        const [message, clientAddress] = value as unknown[];
        return void this.#runJob(id, [message, this.#socket], clientAddress);
      }
      case FrameType.job:
        return void this.#runJob(id, ...value as [unknown, unknown]);
      case FrameType.result:
        return this.#calls.take(id).resolve(value);
      case FrameType.error:
        return this.#calls.take(id).reject(unpackError(value as PackedError));
      case FrameType.closing:
        return this.#scope.abortSignals();
      case FrameType.expired:
        return this.#expire(id, unpackError(value as PackedError));
      default:
        this.#jobs.get(id)?.stream?.receive(frame);
    }
  }

  async #runStream(id: number, [clientAddress, timeout, localAddress]: Opening): Promise<void> {
    const local = localAddress ?? this.#server.serverAddress;
    const stream = new RelayedTransport(this.#link, id, local, clientAddress);
    // The callback runs when `connection` is closed, and asks the server to close the real socket.
    // It sends nothing once the request has left `#jobs`, because the request has then ended or
    // timed out, and the server's `shutdownRequest` closes the real socket.
    const connection = new RelayedConnection(stream, timeout, () => {
      if (this.#jobs.has(id)) this.#link.send(FrameType.close, id);
    });
    const error = await this.#handle(id, { stream, connection }, connection.socket, clientAddress);
    const draining = connection.drain();
    if (draining) await draining;
    const { failure } = connection.output;
    if (failure) this.#link.send(FrameType.broken, id, packError(failure, [connection]));
    this.#jobs.delete(id);
    connection.close();
    this.#link.send(FrameType.done, id, error);
  }

  async #runJob(id: number, request: unknown, clientAddress: unknown): Promise<void> {
    const error = await this.#handle(id, {}, request, clientAddress);
    this.#jobs.delete(id);
    this.#link.send(FrameType.done, id, error);
  }

  async #handle(
    id: number,
    job: Job,
    request: unknown,
    clientAddress: unknown,
  ): Promise<PackedError | undefined> {
    this.#jobs.set(id, job);
    // This await gives the handler an async context of its own. Without it, what the handler stores
    // in an `AsyncLocalStorage` could leak to the next handler.
    await DONE;
    if (!this.#jobs.has(id)) return;
    this.onRequest?.(id);
    try {
      job.handler = new this.#Handler(request, clientAddress as never, this.#server as never);
      await runSteps(job.handler, this.#scope, job.connection);
    } catch (error) {
      return packError(error, [job.connection]);
    } finally {
      if (this.#jobs.has(id)) this.onRequest?.();
    }
  }

  /**
   * Handles a request whose deadline has passed: acknowledges the `expired` frame, cuts the
   * connection and aborts the handler's signal. The request is removed from `#jobs` now, because
   * its handler may never end.
   */
  #expire(id: number, error: unknown): void {
    this.#link.send(FrameType.expired, id);
    const { handler, connection } = this.#jobs.get(id) ?? {};
    this.#jobs.delete(id);
    connection?.cut(error);
    if (handler) HandlerSignal.of(handler)?.abort(error);
  }
}
