import { HandlerScope, HandlerSignal, SIGNAL } from "../servers/lifecycle/handler_scope.ts";
import type { SocketAddress } from "../servers/runtime/address.ts";
import type { StreamSocket } from "../servers/streams/stream_socket.ts";

/**
 * The members of its server that a handler can use wherever the handler runs: in the server's own
 * thread, in a Worker or in a child process. In the server's own thread, `this.server` is the
 * server itself: write `declare server: MyServer` in the handler to use the server's other members.
 */
export interface HandlerServer<Address = SocketAddress> {
  /** The address that the server listens on. */
  readonly serverAddress: Partial<Address>;
  /** Stops the server from taking further requests. */
  shutdown(): Promise<void>;
  /**
   * Calls the server's method `name`. The method runs in the server's own thread, even if the
   * handler is in a Worker or a child process.
   *
   * @throws {TypeError} If the server has no such method.
   * @throws {DOMException} A `DataCloneError`, if a value cannot be copied to or from a Worker or
   * child.
   * @throws What the method throws.
   */
  call<Result = unknown>(name: string, ...args: unknown[]): Promise<Result>;
}

/**
 * Handles one request. The server makes an instance, and awaits `setup`, `handle` and `finish`.
 * For a datagram server, extend `BaseRequestHandler<DatagramRequest>`.
 *
 * @example
 * ```ts
 * import { BaseRequestHandler } from "@socketserver/core";
 *
 * export class EchoOnce extends BaseRequestHandler {
 *   override async handle(): Promise<void> {
 *     await this.request.sendall(await this.request.recv(1024));
 *   }
 * }
 * ```
 */
export class BaseRequestHandler<Request = StreamSocket, Address = SocketAddress> {
  /** The connection, or `[data, socket]` for a datagram. */
  request: Request;
  /** The address of the client that sent the request. */
  clientAddress: Address;
  /** The server that received the request. */
  server: HandlerServer<Address>;

  readonly #signal = new HandlerSignal();

  /**
   * Stores its arguments, and does not run the handler. A subclass's fields are initialised only
   * after this constructor returns, and they have to be ready before `setup` runs.
   */
  constructor(request: Request, clientAddress: Address, server: HandlerServer<Address>) {
    this.request = request;
    this.clientAddress = clientAddress;
    this.server = server;
    (this as { [SIGNAL]?: HandlerSignal })[SIGNAL] = this.#signal;
  }

  /**
   * Aborts if, while this handler is running, the server closes or the request outlasts the
   * server's `requestTimeout` setting.
   */
  get signal(): AbortSignal {
    return this.#signal.get(HandlerScope.of(this.server));
  }

  /** Hook: runs first. If it throws, neither `handle` nor `finish` runs. */
  setup(): void | Promise<void> {}

  /** Hook: serves the request. */
  handle(): void | Promise<void> {}

  /** Hook: runs last, also when `handle` has thrown. */
  finish(): void | Promise<void> {}
}

/**
 * Throws the error for a handler's member `name` that is read too early: the member is created by a
 * base class's `setup`, which the subclass's `setup` has not yet called.
 */
export function notSetUp(name: string): never {
  throw new TypeError(`Cannot use ${name} yet: call super.setup() first in your own setup()`);
}
