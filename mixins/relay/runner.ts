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

/** A request that is running. */
interface Job {
  handler?: Handler;
  stream?: RelayedTransport;
  connection?: Connection;
}

/** The end of the relay in a Worker or a child: it runs handlers for the server. */
export class Runner {
  /** Is told of each request that starts, and with no id of each whose handler ends in time. */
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

  /** `onFailure` has to end the runner, and to tell the server by other means than `post`. */
  constructor(post: Post, onFailure: (error: unknown) => void) {
    this.#link = new Link(post, onFailure);
    this.#calls = new Calls(this.#link);
  }

  /** Loads the handler, and tells the server how that went. */
  async start(importModule: ImportModule, source: HandlerSource): Promise<void> {
    // Listeners run in the order they were added. Adding these again puts the module's own first.
    const watch = (): void => {
      for (const type of ["error", "unhandledrejection"]) {
        removeEventListener(type, this.#onUncaught);
        addEventListener(type, this.#onUncaught);
      }
    };
    try {
      watch();
      const Handler = await loadHandler(importModule, source);
      watch();
      this.serve(Handler);
    } catch (error) {
      this.die(error);
    }
  }

  serve(Handler: HandlerClass<unknown>): void {
    this.#Handler = Handler;
    this.#link.send(FrameType.ready, 0);
    watchClosingConnections((any) => this.#link.send(FrameType.sending, 0, any));
  }

  /** Tells the server at once that this runner is finished. The server ends it. */
  die(error: unknown): void {
    this.flush();
    this.#link.send(FrameType.fatal, 0, packError(error));
    this.#link.flush();
  }

  /** Sends what was waiting for the end of this turn, for a runner that will not see that. */
  flush(): void {
    for (const [, { connection }] of this.#jobs.entries()) connection?.output.flushDeferred();
    this.#link.flush();
  }

  /** Takes bytes from the channel. */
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
    // Once the request has ended, closing is up to the server's own hooks.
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
    // Past this await, what a handler stores in an `AsyncLocalStorage` cannot reach the next one.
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

  /** Lets go of the job too, since its handler may never end. */
  #expire(id: number, error: unknown): void {
    this.#link.send(FrameType.expired, id);
    const { handler, connection } = this.#jobs.get(id) ?? {};
    this.#jobs.delete(id);
    connection?.cut(error);
    if (handler) HandlerSignal.of(handler)?.abort(error);
  }
}
