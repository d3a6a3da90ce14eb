import { DroppedDatagram } from "./datagrams/datagram_socket.ts";
import { Backoff } from "./lifecycle/backoff.ts";
import { checkHandlerClass, type HandlerClass } from "./lifecycle/handler_class.ts";
import { Lifecycle } from "./lifecycle/lifecycle.ts";
import { RequestRecord } from "./lifecycle/request_record.ts";
import { runForRecord } from "./lifecycle/run_handler.ts";
import type { ServeLoop } from "./lifecycle/serve_loop.ts";
import { checkDenoVersion, checkNotImporting } from "./lifecycle/start_checks.ts";
import { formatAddress } from "./runtime/address.ts";
import { faultOf, isHangUp, messageWithoutPeer } from "./runtime/faults.ts";
import { logError, LOGGER, type Logger, logWarning, messageOf } from "./runtime/log.ts";
import {
  BOOLEAN,
  check,
  POSITIVE_SECONDS,
  POSITIVE_SECONDS_OR_NULL,
  SECONDS_OR_NULL,
  show,
} from "./runtime/rules.ts";
import { defineSettings, Settings } from "./settings/settings.ts";
import { checkOptions } from "./settings/spelling.ts";
import { Prefetcher } from "./sockets/prefetcher.ts";

/** The settings of every server, as constructor options. */
export interface ServerOptions {
  /**
   * Whether the constructor binds the socket. If it is false, call `serverBind()` and
   * `serverActivate()` yourself.
   *
   * @default {true}
   */
  bindAndActivate?: boolean;
  /**
   * The seconds that `handleRequest()` waits for a request, or `null` for no limit.
   *
   * @default {null}
   */
  timeout?: number | null;
  /**
   * The seconds that `serverClose()` waits for running handlers, or `null` for no limit.
   *
   * @default {30}
   */
  closeTimeout?: number | null;
  /**
   * The seconds that a whole request may take, or `null` for no limit. After that the request's
   * connection is aborted, and its handler gets a quarter of a second to end.
   *
   * @default {null}
   */
  requestTimeout?: number | null;
  /**
   * The logger that receives the server's errors and warnings.
   *
   * @default {console}
   */
  logger?: Logger;
}

/** The options of `serveForever()`. */
export interface ServeOptions {
  /**
   * The seconds between calls of `serviceActions()` while the server is idle.
   *
   * @default {0.5}
   */
  pollInterval?: number;
  /** Stops `serveForever()` when it aborts, as `shutdown()` does. */
  signal?: AbortSignal;
}

/**
 * The base of every server. It has no socket. Each step of a request is a hook that a subclass can
 * override, and they run in this order:
 *
 * 1. `getRequest` takes the request, and `verifyRequest` may refuse it.
 * 2. `processRequest` calls `finishRequest`, which runs the handler.
 * 3. `handleError` runs if `verifyRequest`, `processRequest` or the handler threw.
 * 4. `shutdownRequest` calls `closeRequest`.
 *
 * To serve something other than a socket, supply `getRequest`. The mix-ins, which make a server
 * handle requests concurrently, work on such a server too. `ThreadingMixIn` and `ForkingMixIn` copy
 * the request to a Worker or child process, so they need a request that can be cloned. `AsyncMixIn`
 * does not.
 *
 * @example A server of jobs from a queue
 * ```ts
 * import { BaseRequestHandler, BaseServer } from "@socketserver/core";
 *
 * class JobServer extends BaseServer<string, null> {
 *   jobs = ["wash", "dry"];
 *   override getRequest(): [string, null] {
 *     return [this.jobs.shift()!, null];
 *   }
 * }
 *
 * class Print extends BaseRequestHandler<string> {
 *   override handle(): void {
 *     console.log(this.request);
 *   }
 * }
 *
 * await using server = new JobServer(null, Print);
 * while (server.jobs.length > 0) await server.handleRequest();
 * ```
 */
export class BaseServer<Request = unknown, Address = unknown> implements AsyncDisposable {
  /** The default of `timeout`. */
  static timeout: number | null = null;
  /** The default of `closeTimeout`. */
  static closeTimeout: number | null = 30;
  /** The default of `requestTimeout`. */
  static requestTimeout: number | null = null;
  /** The default of `logger`. */
  static logger: Logger = console;

  static {
    defineSettings(this, {
      timeout: SECONDS_OR_NULL,
      closeTimeout: SECONDS_OR_NULL,
      requestTimeout: POSITIVE_SECONDS_OR_NULL,
      logger: LOGGER,
    });
  }

  /** The seconds that `handleRequest()` waits for a request, or `null` for no limit. */
  declare timeout: number | null;
  /** The seconds that `serverClose()` waits for running handlers, or `null` for no limit. */
  declare closeTimeout: number | null;
  /**
   * The seconds that a whole request may take, or `null` for no limit. After that the request's
   * connection is aborted, and its handler gets a quarter of a second to end.
   */
  declare requestTimeout: number | null;
  /** The logger that receives the server's errors and warnings. */
  declare logger: Logger;

  /** The address that the server listens on. */
  serverAddress: Address;
  /** The handler class. The server creates one instance of it for each request. */
  RequestHandlerClass: HandlerClass;

  readonly #lifecycle: Lifecycle;
  readonly #backoff = new Backoff();

  /**
   * Checks the handler class and the settings. A boolean for `options` is `bindAndActivate`, which
   * has an effect only in a subclass that has a socket.
   *
   * @throws {TypeError | RangeError} If the handler class or a setting cannot be used.
   */
  constructor(
    serverAddress: Address,
    RequestHandlerClass: HandlerClass<Request>,
    options: ServerOptions | boolean = {},
  ) {
    checkNotImporting({ spawns: false });
    checkHandlerClass(RequestHandlerClass);
    if (typeof options === "boolean") options = {};
    if (typeof options !== "object" || options === null) {
      throw new TypeError(`Cannot use ${show(options)} as options: pass an object or a boolean`);
    }
    check("bindAndActivate", options.bindAndActivate ?? true, BOOLEAN);
    this.serverAddress = serverAddress;
    this.RequestHandlerClass = RequestHandlerClass;
    this.#lifecycle = new Lifecycle(this, new Settings(this, options));
    checkDenoVersion(this.logger);
    // A server with no socket can only detect a request by calling `getRequest` ahead of time.
    // `TCPServer` replaces this prefetcher with its socket's.
    this.#lifecycle.prefetcher = new Prefetcher(async () => await this.getRequest());
  }

  /**
   * Serves until `shutdown()` or `serverClose()` is called, or `options.signal` aborts. A server
   * that handles one request at a time then waits up to half a second for the current request. You
   * can call `serveForever()` again after it has returned. A number for `options` is
   * `pollInterval`.
   *
   * @throws {Deno.errors.BadResource} If the server is closed, or not bound.
   * @throws {Deno.errors.Busy} If `serveForever()` is already running.
   * @throws {TypeError | RangeError} If a setting is wrong.
   * @throws {Error} If a Worker or child cannot load the handler.
   */
  async serveForever(options: number | ServeOptions = {}): Promise<void> {
    if (typeof options !== "object" || options === null) options = { pollInterval: options };
    checkOptions(options, ["pollInterval", "signal"], "serveForever()");
    const { pollInterval = 0.5, signal } = options;
    check("pollInterval", pollInterval, POSITIVE_SECONDS);
    if (!(signal === undefined || signal instanceof AbortSignal)) {
      throw new TypeError(`Cannot serve with ${show(options)}: pass { signal: anAbortSignal }`);
    }

    const loop = this.#begin({ forever: true });
    const stop = (): void => this.#lifecycle.stop();
    if (signal?.aborted) stop();
    signal?.addEventListener("abort", stop);
    await this.#lifecycle.runLoop(loop, async () => {
      while (!loop.stopped) {
        const waiting = loop.waitForRequest(pollInterval);
        const ready = waiting === true || await waiting;
        if (loop.stopped) break;
        if (ready) await this.#serveOne(loop);
        try {
          const pending = this.serviceActions();
          if (pending) await pending;
        } catch (error) {
          logError(this.logger, "Error in serviceActions()", error);
        }
      }
    }).finally(() => signal?.removeEventListener("abort", stop));
  }

  /**
   * Takes one request, or calls `handleTimeout()` if none comes within `timeout`.
   *
   * @throws {Deno.errors.BadResource} If the server is closed, or not bound.
   * @throws {Deno.errors.Busy} If `serveForever()` is already running.
   * @throws {TypeError | RangeError} If a setting is wrong.
   * @throws {Error} If a Worker or child cannot load the handler.
   */
  async handleRequest(): Promise<void> {
    const loop = this.#begin({ forever: false });
    await this.#lifecycle.runLoop(loop, async () => {
      const ready = await loop.waitForRequest(this.timeout);
      if (loop.stopped) return;
      if (ready) return await this.#serveOne(loop);
      try {
        await this.handleTimeout();
      } catch (error) {
        logError(this.logger, "Error in handleTimeout()", error);
      }
    });
  }

  #begin(kind: { forever: boolean }): ServeLoop {
    // The default `getRequest` always throws. Calling it here reports the missing override to the
    // caller, whereas the serve loop would log the error and retry for ever.
    if (this.getRequest === BaseServer.prototype.getRequest) this.getRequest();
    return this.#lifecycle.begin(kind);
  }

  /** Takes the waiting request and runs the server's hooks on it, in order. Never rejects. */
  async #serveOne(loop: ServeLoop): Promise<void> {
    const lifecycle = this.#lifecycle;
    const { socket, requests } = lifecycle;
    let request: Request, clientAddress: Address;
    lifecycle.enter();
    // `takeAccepted` returns the connection that was accepted last, and forgets it. If the program
    // has accepted one itself, forget it now, so that it is not mistaken for this request's.
    socket?.takeAccepted?.();
    try {
      // `getRequest` is awaited even if it is synchronous, so that the hooks below run in an async
      // context of their own. A value that they store with `AsyncLocalStorage.enterWith` then
      // cannot leak into the serve loop.
      const taken = await (socket ? this.getRequest() : lifecycle.prefetcher!.take());
      ({ 0: request, 1: clientAddress } = taken as [Request, Address]);
      this.#backoff.succeed();
    } catch (error) {
      return await this.#recover(error, loop).finally(() => lifecycle.leave());
    }
    const record = requests.add(request, clientAddress, socket);
    await record.run(async () => {
      try {
        const verdict = this.verifyRequest(request, clientAddress);
        if (verdict !== true && !await record.race(verdict)) return await record.close(request);
        record.stage = "processRequest";
        const pending = this.processRequest(request, clientAddress);
        if (pending) await record.race(pending);
      } catch (error) {
        await record.report(request, clientAddress, error);
        await record.close(request);
      }
    });
    requests.end(record);
    lifecycle.leave();
  }

  /**
   * Handles an error from `getRequest`. A dropped datagram goes to `handleError`. A hang-up on the
   * connection being accepted is ignored, and so is an error after the server has closed. Any other
   * error counts as a failure. A failure is logged unless it repeats the previous failure. Logged
   * or not, a failure normally pauses the loop, so that a lasting problem does not make the loop
   * spin.
   */
  async #recover(error: unknown, loop: ServeLoop): Promise<void> {
    const { socket, scope, closed } = this.#lifecycle;
    const connection = socket?.takeAccepted?.();
    connection?.socket.close();
    if (error instanceof DroppedDatagram) {
      const { request, from } = error;
      return await new RequestRecord(this, scope, request, from).report(request, from, error.error);
    }
    // A hang-up is ignored only if it came from the client being accepted. A hang-up on another
    // socket that `getRequest` uses could recur on every call, so it is treated as a failure.
    const fromClient = error === socket?.prefetcher.lastError || faultOf(error, connection);
    if (closed || (socket && fromClient && isHangUp(error))) return;
    const message = messageOf(error);
    const { seconds, isNew } = this.#backoff.fail(message);
    if (isNew && Object(error).code) {
      logWarning(this.logger, `Cannot take a request, and will keep trying: ${message}`);
    } else if (isNew) {
      logError(this.logger, "Error in getRequest()", error);
    }
    // Skip the pause if `getRequest` accepted a client and then threw a hang-up. That hang-up was
    // not traced to the client's connection, but the client may still have caused it. Pausing would
    // then let clients that connect and leave at once, as health checks do, delay the other
    // clients. The loop cannot spin, because each such failure needs a new client to connect.
    if (!(connection && isHangUp(error))) await loop.pause(seconds);
  }

  /**
   * Hook: returns the next request and its client's address. A server with no socket must override
   * it. Even with a mix-in, no other request is taken until this hook returns, so slow work such as
   * a database lookup belongs in the handler's `setup`.
   */
  getRequest(): [Request, Address] | Promise<[Request, Address]> {
    throw new TypeError(`Cannot get a request: ${this.constructor.name} has no getRequest()`);
  }

  /**
   * Hook: returns whether to serve the request. If it returns false or throws, the request is
   * closed unserved. Even with a mix-in, no other request is taken until this hook returns, so slow
   * work such as a database lookup belongs in the handler's `setup`.
   */
  verifyRequest(_request: Request, _clientAddress: Address): boolean | Promise<boolean> {
    return true;
  }

  /**
   * Hook: decides when the request is served. By default the request is served and closed at once,
   * before the next request is taken.
   */
  processRequest(request: Request, clientAddress: Address): void | Promise<void> {
    return this.#lifecycle.requests.process(request, clientAddress, async (record) => {
      await record.finish(request, clientAddress);
      const closing = record.close(request);
      if (closing) await closing;
    });
  }

  /**
   * Hook: runs the handler and waits until it has ended. The handler runs in this thread, or in a
   * Worker or child process under `ThreadingMixIn` or `ForkingMixIn`.
   */
  finishRequest(request: Request, clientAddress: Address): void | Promise<void> {
    const { requests, executor } = this.#lifecycle;
    const record = requests.recordOf(request, clientAddress);
    const late = record?.startHandler();
    if (late) return Promise.reject(late);
    if (executor) {
      const connection = requests.connectionOf(request, clientAddress);
      return executor.run({ request, clientAddress, connection, deadline: record?.deadline });
    }
    const Handler = this.RequestHandlerClass;
    return runForRecord(
      new Handler(request as never, clientAddress as never, this as never),
      record,
    );
  }

  /**
   * Hook: reports the error that a request failed with. By default it ignores a client's hang-up,
   * logs a one-line warning for any other failure that the client caused, and logs every other
   * error with its stack. Only the request's own connection counts as the client: the failure of
   * any other connection is logged as an error in the program.
   */
  handleError(request: Request, clientAddress: Address, error: unknown): void | Promise<void> {
    const connection = this.#lifecycle.requests.connectionOf(request, clientAddress);
    const fault = faultOf(error, connection, Object(clientAddress).path);
    if (fault === "expected") return;
    const client = formatAddress(clientAddress);
    if (!fault) return logError(this.logger, `Error in a request from ${client}`, error);
    logWarning(this.logger, `Dropped a request from ${client}: ${messageWithoutPeer(error)}`);
  }

  /** Hook: ends a request, whether it was served, failed or was refused. */
  shutdownRequest(request: Request): void | Promise<void> {
    return this.closeRequest(request);
  }

  /** Hook: frees what a request holds. */
  closeRequest(_request: Request): void | Promise<void> {}

  /** Hook: runs in `serveForever()` after each request, and after each idle `pollInterval`. */
  serviceActions(): void | Promise<void> {}

  /** Hook: runs when no request has arrived within `timeout` seconds in `handleRequest()`. */
  handleTimeout(): void | Promise<void> {}

  /** Hook: a socket server's constructor calls it to bind. It cannot be async. */
  serverBind(): void {}

  /** Hook: a socket server's constructor calls it once the socket listens. It cannot be async. */
  serverActivate(): void {}

  /**
   * Calls the method `name` of this server. A handler can use `call` wherever the handler runs,
   * including in a Worker or a child process. `remote()` is the typed form of `call`.
   *
   * @throws {TypeError} If the server has no such method.
   * @throws {DOMException} A `DataCloneError`, if a value cannot be copied to or from a Worker or
   * child.
   * @throws What the method throws.
   */
  async call<Result = unknown>(name: string, ...args: unknown[]): Promise<Result> {
    const method: unknown = name in Object.prototype ? undefined : Reflect.get(this, name);
    if (typeof method !== "function") {
      throw new TypeError(`Cannot call ${show(name)}: ${this.constructor.name} has no such method`);
    }
    return await method.apply(this, args);
  }

  /**
   * Stops taking requests. It does not wait for handlers, so a handler may await it. If you call it
   * before `serveForever()`, the next `serveForever()` returns at once.
   */
  shutdown(): Promise<void> {
    this.#lifecycle.stop();
    return Promise.resolve();
  }

  /**
   * Stops listening, aborts each handler's `signal`, waits up to `closeTimeout` for the handlers,
   * and closes their connections. Safe to call twice.
   */
  serverClose(): Promise<void> {
    const { socket, scope, prefetcher, closed } = this.#lifecycle;
    if (!socket && !closed) {
      // A pending `getRequest` call cannot be cancelled. If it still returns a request, that
      // request is closed without being served.
      (prefetcher as Prefetcher<[Request, Address]> | undefined)?.leftover()
        .then((taken) =>
          taken && new RequestRecord(this, scope, taken[0], taken[1]).close(taken[0])
        );
    }
    return this.#lifecycle.close(this.closeTimeout);
  }

  /** Calls `serverClose()`, for `await using`. */
  async [Symbol.asyncDispose](): Promise<void> {
    await this.serverClose();
  }
}
