import { formatAddress } from "../runtime/address.ts";
import { type Context, runIn, type Scope } from "../runtime/context.ts";
import { faultOf, markFault, timedOut } from "../runtime/faults.ts";
import { logError, type Logger } from "../runtime/log.ts";
import { DONE } from "../runtime/promises.ts";
import { Alarm, within } from "../runtime/timing.ts";
import { type Connection, isRefusedWrite } from "../streams/connection.ts";
import { isStreamSocket } from "../streams/stream_socket.ts";

/** How long a handler gets to clean up and end after its connection has been aborted. */
export const UNWIND_SECONDS = 0.25;

/** The hooks of a server that a {@linkcode RequestRecord} calls. */
export interface Hooks {
  finishRequest(request: unknown, clientAddress: unknown): void | Promise<void>;
  handleError(request: unknown, clientAddress: unknown, error: unknown): void | Promise<void>;
  shutdownRequest(request: unknown): void | Promise<void>;
}

/** A call of `handleError` or `shutdownRequest` that a record has made. */
interface HookCall {
  readonly request: unknown;
  readonly done: void | Promise<void>;
}

/**
 * Whether a hook must be called for `request`, although the record has already made the call
 * `first` to that hook. It must if the two requests differ: an override of `processRequest` may
 * pass on a part of its request, such as one item of a batch, and the part and the whole may each
 * hold something to free.
 *
 * The exception is a pair of stream sockets. One is then taken to be a wrapper around the other,
 * and so to be the same request.
 */
function isSeparate(first: HookCall, request: unknown): boolean {
  return first.request !== request &&
    !(isStreamSocket(first.request) && isStreamSocket(request));
}

/** The timer that enforces `requestTimeout` for one request. */
class Deadline {
  /** The `TimedOut` error. It is `undefined` until the deadline has passed. */
  error: Error | undefined;
  /** Resolves with `error` when the deadline passes. */
  readonly expired: Promise<Error>;
  /**
   * Resolves with `error` once the deadline has passed and the handler has had a further
   * {@linkcode UNWIND_SECONDS} to end, or sooner if `clear` is called during that time.
   */
  readonly abandoned: Promise<Error>;

  readonly #alarm: Alarm;
  readonly #cleared = Promise.withResolvers<void>();

  constructor(seconds: number) {
    const { promise, resolve } = Promise.withResolvers<Error>();
    this.expired = promise;
    this.abandoned = promise.then((e) =>
      within(UNWIND_SECONDS, this.#cleared.promise).then(() => e)
    );
    this.#alarm = new Alarm(() => {
      resolve(this.error = markFault("client", timedOut("finish the request", seconds)));
    });
    this.#alarm.set(seconds);
  }

  /** Stops the timers, because the request has ended. */
  clear(): void {
    this.#alarm.dispose();
    this.#cleared.resolve();
  }
}

/**
 * The state of one request, from `getRequest` until the request is closed. However many steps of
 * the request fail, the record calls `handleError` at most once and `shutdownRequest` once. The
 * exceptions arise when a hook passes on something else in place of the request: see `isSeparate`
 * and the comment inside `close`. Because of such replacements, the methods pass the hooks the
 * request that they are given as an argument, and not `this.request`.
 */
export class RequestRecord implements Context {
  readonly scope: Scope;
  readonly request: unknown;
  readonly clientAddress: unknown;
  readonly connection: Connection | undefined;
  readonly deadline: Deadline | undefined;
  /**
   * The most recent of the hooks `verifyRequest`, `processRequest` and `finishRequest` to be
   * called. Only a request with a deadline goes on to "finished", once the handler's output has
   * been sent.
   */
  stage: "verifyRequest" | "processRequest" | "finishRequest" | "finished" = "verifyRequest";
  /**
   * Settles when the library's `processRequest` has served the request. It is `undefined` until
   * that method is called, which an override may never do.
   */
  serving: Promise<void> | undefined;
  /** Resolves when every hook passed to `race` has settled, which may be after the deadline. */
  hooksReturned: Promise<unknown> = DONE;
  /**
   * Whether `shutdownRequest` threw for a value that a hook passed on in place of the request. The
   * hook that passed it on may still be using the connection, so the connection is closed only when
   * the whole request has ended.
   */
  closeFailed = false;
  /**
   * The connection that this request arrived on, if it is known. Unlike `connection`, it may be set
   * when the request is only one of several messages or streams on that connection. `#logExtra`
   * uses it to recognise the errors that this client caused, and does not log them.
   */
  client: Connection | undefined;

  readonly #server: Hooks;
  #report: HookCall & { error: unknown } | undefined;
  #handled = false;
  #closing: HookCall | undefined;

  constructor(
    server: Hooks,
    scope: Scope,
    request: unknown,
    clientAddress: unknown,
    connection?: Connection,
    timeout: number | null = null,
  ) {
    this.#server = server;
    this.scope = scope;
    this.request = request;
    this.clientAddress = clientAddress;
    this.connection = connection;
    this.deadline = timeout === null ? undefined : new Deadline(timeout);
    this.deadline?.expired.then((error) => connection?.expire(error));
  }

  /** Aborts `other` as well as `connection`, if the deadline passes before the stage "finished". */
  abortOnTimeout(other: Connection): void {
    this.deadline?.expired.then(({ message }) => {
      // `cut` marks its error as one connection's, so `other` gets a copy of the error.
      if (this.stage !== "finished") other.cut(new Deno.errors.TimedOut(message));
    });
  }

  get closed(): boolean {
    return this.#closing !== undefined;
  }

  /** Whether the request has been verified, and a hook may yet start its first handler. */
  get awaitsHandler(): boolean {
    return this.stage !== "verifyRequest" && !this.#handled;
  }

  /**
   * Records that a handler is starting. Returns the `TimedOut` error if this is the first handler
   * of a verified request and the deadline has already passed.
   */
  startHandler(): Error | undefined {
    const late = this.awaitsHandler ? this.deadline?.error : undefined;
    this.#handled = true;
    return late;
  }

  /**
   * Runs `steps` with this record as the async context, if the request has a deadline. A record is
   * read from the context only to find its deadline, so a request without a deadline skips the new
   * context, which would slow a short request by a sixth.
   */
  run<T>(steps: () => T): T {
    return this.deadline ? runIn(this, steps) : steps();
  }

  /**
   * Waits for `hook`, the result of calling a hook, and settles the same way. If the deadline
   * passes first, it waits at most {@linkcode UNWIND_SECONDS} longer, and then rejects with the
   * `TimedOut` error, unless the request has already reached the stage "finished".
   */
  race<T>(hook: T | Promise<T>): T | Promise<T> {
    const { deadline } = this;
    if (!deadline) return hook;
    const watched = Promise.resolve(hook).catch((error) => {
      if (!deadline.error) throw error;
      this.#logExtra(error);
    });
    this.hooksReturned = Promise.allSettled([this.hooksReturned, watched]);
    return Promise.race([watched, deadline.abandoned]).then((result) => {
      if (deadline.error && this.stage !== "finished") throw deadline.error;
      return result as T;
    });
  }

  /**
   * Calls `finishRequest`. If the request has a deadline, this also waits until the handler's
   * output has been sent, so that the deadline covers the sending.
   */
  finish(request: unknown, clientAddress: unknown): void | Promise<void> {
    this.stage = "finishRequest";
    if (!this.deadline) return this.#server.finishRequest(request, clientAddress);
    return this.#finishInTime(request, clientAddress);
  }

  async #finishInTime(request: unknown, clientAddress: unknown): Promise<void> {
    if (this.deadline!.error) {
      this.#handled = true;
      throw this.deadline!.error;
    }
    const handled = Promise.resolve(this.#server.finishRequest(request, clientAddress));
    await this.race(handled.then(() => this.connection?.flush()));
    this.stage = "finished";
  }

  /**
   * Passes the request's first error to `handleError`. A later error goes to `logExtraError`
   * instead, unless `isSeparate` finds that `request` needs a call of its own. Never rejects.
   */
  report(request: unknown, clientAddress: unknown, error: unknown): void | Promise<void> {
    const first = this.#report;
    if (first && !isSeparate(first, request)) {
      this.#logExtra(error);
      return first.done;
    }
    const done = this.#handleError(request, clientAddress, error);
    this.#report = { request, done, error };
    return done;
  }

  async #handleError(request: unknown, clientAddress: unknown, error: unknown): Promise<void> {
    try {
      await this.#server.handleError(request, clientAddress, error);
    } catch (second) {
      const { logger } = this.scope;
      logError(logger, `Error in a request from ${formatAddress(clientAddress)}`, error);
      if (second !== error) logError(logger, "Error in handleError()", second);
    }
  }

  /** Logs an error that follows a timeout or an earlier error, unless it was already reported. */
  #logExtra(error: unknown): void {
    if (this.#report && this.#report.error === error) return;
    // A record that has a `client` but no `connection` has nothing to abort at its deadline, so its
    // request is closed in the ordinary way. The handler's next write is then refused, which is no
    // bug of the program.
    const errors = error instanceof AggregateError ? error.errors : [error];
    const wasClosed = this.deadline?.error && this.client && !this.connection;
    if (wasClosed && errors.every(isRefusedWrite)) return;
    const state = this.deadline?.error ? "timed out" : "failed already";
    const { path } = Object(this.clientAddress);
    logExtraError(this.scope.logger, state, error, this.client, this.connection, path);
  }

  /**
   * Calls `shutdownRequest`, unless an earlier call has already closed `request`, either directly
   * or through a replacement that a hook passed on. Never throws or rejects.
   */
  close(request: unknown): void | Promise<void> {
    const first = this.#closing;
    if (!first || isSeparate(first, request)) {
      return (this.#closing = { request, done: this.#shutDown(request) }).done;
    }
    if (first.request === request) return;
    // Both requests are stream sockets here. If `request` is a replacement that a hook passed on,
    // the original was closed first, because a hook threw or the deadline passed. The replacement
    // is closed too, because it may hold resources of its own, or be one of several streams
    // (channels) that are multiplexed over the connection.
    if (request !== this.request) return this.#shutDown(request);
    // `request` is the original request, and the earlier call closed a replacement that a hook
    // passed on. If the connection is still open after that, the replacement was not a wrapper but,
    // for example, one channel of the connection, so the original has yet to be closed.
    return Promise.resolve(first.done).then(() => {
      if (this.connection?.closed === false) return this.#shutDown(request);
    });
  }

  #shutDown(request: unknown): void | Promise<void> {
    try {
      const pending = this.#server.shutdownRequest(request);
      if (pending) {
        return Promise.resolve(pending).catch((error) => this.#onShutdownError(request, error));
      }
    } catch (error) {
      this.#onShutdownError(request, error);
    }
  }

  #onShutdownError(request: unknown, error: unknown): void {
    logError(this.scope.logger, "Error in shutdownRequest()", error);
    if (request === this.request) this.connection?.close();
    else this.closeFailed = true;
  }
}

/**
 * Logs an error that cannot go to `handleError` because its request has already failed. An
 * `AbortError` is ignored, and so is an error that the request's client caused. `own` identifies
 * that client: the request's connection, or the path of a datagram's sender.
 */
export function logExtraError(
  logger: Logger,
  state: "timed out" | "failed already",
  error: unknown,
  ...own: unknown[]
): void {
  if (faultOf(error, ...own) || Object(error).name === "AbortError") return;
  logError(logger, `Error in a request that had ${state}`, error);
}

/** A request whose handler is to run in a Worker or child process. */
export type Task = Pick<RequestRecord, "request" | "clientAddress" | "connection" | "deadline">;
