import { HandlerSignals } from "../../servers/lifecycle/handler_signals.ts";
import { ignore, markHandled } from "../../servers/runtime/promises.ts";
import { type HandlerClass, runHandler } from "../../servers/lifecycle/run_handler.ts";
import { toBytes } from "../../servers/runtime/bytes.ts";
import type { DatagramSocket } from "../../servers/sockets/datagram_socket.ts";
import { Connection } from "../../servers/streams/stream_socket.ts";
import { finishTurn } from "../../servers/runtime/timing.ts";
import { type Frame, FrameReader, FrameType, nextId, type Outcome } from "./frames.ts";
import { RelayedTransport } from "./relayed_transport.ts";
import { type HandlerSource, type ImportModule, loadHandler } from "./handler_source.ts";
import { Link, type Post } from "./link.ts";
import { type PackedError, packError, unpackError } from "./packed_error.ts";
import { createStandIn, type ServerStandIn } from "./server_stand_in.ts";

/** Only calls that nobody awaits can pile up this far. */
const MOST_CALLS = 65_536;

/** The end of the relay in a Worker or a child: it runs handlers for the server. */
export class Runner {
  readonly #link: Link;
  readonly #reader = new FrameReader((frame) => this.#dispatch(frame));
  readonly #streams = new Map<number, RelayedTransport>();
  readonly #calls = new Map<number, PromiseWithResolvers<unknown>>();
  #lastCall = 0;
  #Handler!: HandlerClass<unknown>;
  #server!: ServerStandIn;

  readonly #socket: DatagramSocket = {
    sendto: (data, address) =>
      markHandled(this.#ask(FrameType.sendto, address, toBytes(data)) as Promise<number>),
  };

  constructor(post: Post) {
    this.#link = new Link(post);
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
  }

  /** Tells the server at once that this runner is finished. The server ends it. */
  die(error: unknown): void {
    finishTurn();
    this.#link.send(FrameType.fatal, 0, packError(error));
    finishTurn();
  }

  /** Takes bytes from the channel. */
  receive(chunk: Uint8Array): void {
    this.#reader.push(chunk);
  }

  readonly #onUncaught = (event: Event): void => {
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
          async (...call) => await this.#ask(FrameType.call, call),
        );
        return;
      case FrameType.stream:
        return void this.#runStream(id, ...value as [unknown, number | null]);
      case FrameType.datagram:
        return void this.#runJob(id, [frame.bytes, this.#socket], value);
      case FrameType.job:
        return void this.#runJob(id, ...value as [unknown, unknown]);
      case FrameType.result:
        return this.#takeCall(id).resolve(value);
      case FrameType.error:
        return this.#takeCall(id).reject(unpackError(value as PackedError));
      case FrameType.closing:
        return HandlerSignals.of(this.#server).abort();
      default:
        this.#streams.get(id)?.receive(frame);
    }
  }

  async #runStream(id: number, clientAddress: unknown, timeout: number | null): Promise<void> {
    const stream = new RelayedTransport(this.#link, id);
    // Once the request has ended, closing is up to the server's own hooks.
    const connection = new Connection(stream, () => {
      if (this.#streams.has(id)) this.#link.send(FrameType.close, id);
    });
    connection.settimeout(timeout);
    this.#streams.set(id, stream);
    const error = await this.#handle(connection, clientAddress);
    if (!connection.output.idle) await connection.output.flush().catch(ignore);
    const { failure } = connection.output;
    if (failure) this.#link.send(FrameType.broken, id, packError(failure));
    this.#streams.delete(id);
    connection.close();
    this.#link.send(FrameType.done, id, [connection.input.timeout, error] satisfies Outcome);
  }

  async #runJob(id: number, request: unknown, clientAddress: unknown): Promise<void> {
    const error = await this.#handle(request, clientAddress);
    this.#link.send(FrameType.done, id, [null, error] satisfies Outcome);
  }

  #handle(request: unknown, clientAddress: unknown): Promise<PackedError | null> {
    return runHandler(this.#Handler, request, clientAddress, this.#server)
      .then(() => null, (error) => packError(error));
  }

  #ask(type: FrameType, value: unknown, bytes?: Uint8Array): Promise<unknown> {
    if (this.#calls.size >= MOST_CALLS) {
      throw new RangeError(`Cannot call the server: ${MOST_CALLS} calls are waiting. Await each`);
    }
    const id = this.#lastCall = nextId(this.#lastCall, this.#calls);
    this.#link.send(type, id, value, bytes);
    const call = Promise.withResolvers<unknown>();
    this.#calls.set(id, call);
    return call.promise;
  }

  #takeCall(id: number): PromiseWithResolvers<unknown> {
    const call = this.#calls.get(id)!;
    this.#calls.delete(id);
    return call;
  }
}
