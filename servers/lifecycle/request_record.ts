import { formatAddress } from "../runtime/address.ts";
import { type Context, runIn, type Scope } from "../runtime/context.ts";
import { faultOf, markFault, timedOut } from "../runtime/faults.ts";
import { logError, type Logger } from "../runtime/log.ts";
import { DONE, ignore } from "../runtime/promises.ts";
import { Alarm, within } from "../runtime/timing.ts";
import type { Connection } from "../streams/connection.ts";

/** How long a handler gets to run `finish` after its connection has been cut. */
export const UNWIND_SECONDS = 0.25;

/** The hooks of a server that a record calls. */
export interface Hooks {
  finishRequest(request: unknown, clientAddress: unknown): void | Promise<void>;
  handleError(request: unknown, clientAddress: unknown, error: unknown): void | Promise<void>;
  shutdownRequest(request: unknown): void | Promise<void>;
}

/** The `requestTimeout` of one request. */
export class Deadline {
  /** The `TimedOut` error, once the time is up. */
  error: Error | undefined;
  /** Resolves with that error when the time is up. */
  readonly expired: Promise<Error>;
  /** Resolves with that error when the handler has also had {@linkcode UNWIND_SECONDS} to end. */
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
 * What a server knows of one request, from `getRequest` until it is closed. The record calls
 * `handleError` and `shutdownRequest` at most once each, however many steps of the request fail.
 * A hook may pass on a wrapper, so the methods take the request that their caller was given.
 */
export class RequestRecord implements Context {
  readonly scope: Scope;
  readonly request: unknown;
  readonly clientAddress: unknown;
  readonly connection: Connection | undefined;
  readonly deadline: Deadline | undefined;
  /** The last step that has begun, or has been skipped. At "finished" the handler has ended and its output is sent. */
  stage: "verifyRequest" | "processRequest" | "finishRequest" | "handler" | "finished" =
    "verifyRequest";
  /** Settles when the library's own `processRequest` is done, if a hook has called that. */
  serving: Promise<void> | undefined;
  /** Resolves when the hooks that were raced against the deadline have really returned. */
  hooksReturned: Promise<unknown> = DONE;

  readonly #server: Hooks;
  #report: { error: unknown; done: Promise<void> } | undefined;
  #closed = false;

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
    this.deadline?.expired.then((error) => connection?.cut(error));
  }

  get closed(): boolean {
    return this.#closed;
  }

  /** Runs `steps` with this record as the async context, unless nothing would ever look for it. */
  run<T>(steps: () => T): T {
    return this.connection || this.deadline ? runIn(this, steps) : steps();
  }

  /** Settles as `hook` does. After the deadline it stops waiting, and rejects with `TimedOut`. */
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

  /** Calls `finishRequest`. A deadline also covers the sending of what the handler wrote. */
  finish(request: unknown, clientAddress: unknown): void | Promise<void> {
    this.stage = this.deadline?.error ? "handler" : "finishRequest";
    if (!this.deadline) return this.#server.finishRequest(request, clientAddress);
    return this.#finishInTime(request, clientAddress);
  }

  async #finishInTime(request: unknown, clientAddress: unknown): Promise<void> {
    if (this.deadline!.error) throw this.deadline!.error;
    const handled = Promise.resolve(this.#server.finishRequest(request, clientAddress));
    await this.race(handled.then(() => this.connection?.output.flush().catch(ignore)));
    this.stage = "finished";
  }

  /** Passes the request's first error to `handleError`, and logs any other. Never rejects. */
  report(request: unknown, clientAddress: unknown, error: unknown): Promise<void> {
    if (this.#report) this.#logExtra(error);
    else this.#report = { error, done: this.#handleError(request, clientAddress, error) };
    return this.#report.done;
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

  #logExtra(error: unknown): void {
    if (this.#report && this.#report.error === error) return;
    const state = this.deadline?.error ? "timed out" : "failed already";
    logExtraError(
      this.scope.logger,
      state,
      error,
      this.connection,
      Object(this.clientAddress).path,
    );
  }

  /** Calls `shutdownRequest`, unless that has been done. Never throws or rejects. */
  close(request: unknown): void | Promise<void> {
    if (this.#closed) return;
    this.#closed = true;
    try {
      const pending = this.#server.shutdownRequest(request);
      if (pending) return Promise.resolve(pending).catch((error) => this.#onShutdownError(error));
    } catch (error) {
      this.#onShutdownError(error);
    }
  }

  #onShutdownError(error: unknown): void {
    logError(this.scope.logger, "Error in shutdownRequest()", error);
    this.connection?.close();
  }
}

/** Logs an error that comes too late for `handleError`, unless the client or an abort caused it. */
export function logExtraError(
  logger: Logger,
  state: "timed out" | "failed already",
  error: unknown,
  ...own: unknown[]
): void {
  if (faultOf(error, ...own) || Object(error).name === "AbortError") return;
  logError(logger, `Error in a request that had ${state}`, error);
}
