import { runIn } from "../runtime/context.ts";
import { markFault } from "../runtime/faults.ts";
import type { Logger } from "../runtime/log.ts";
import { DONE, ignore } from "../runtime/promises.ts";
import { nextIteration, now, within } from "../runtime/timing.ts";
import type { Settings } from "../settings/settings.ts";
import type { BoundSocket } from "../sockets/bound_socket.ts";
import type { Prefetcher } from "../sockets/prefetcher.ts";
import { HandlerScope } from "./handler_scope.ts";
import { type Hooks, type Task, UNWIND_SECONDS } from "./request_record.ts";
import { RequestTable } from "./request_table.ts";
import { ServeLoop } from "./serve_loop.ts";

/**
 * How long a stopped `serveForever()` waits for the current request before it returns. Without a
 * limit, one idle client could keep the program from ever reaching `serverClose()`.
 */
const GRACE_SECONDS = 0.5;

const LIFECYCLE = Symbol("lifecycle");

type Server = Hooks & { readonly logger: Logger; readonly requestTimeout: unknown };

/** Runs handlers outside the server's thread, in Workers or child processes. */
export interface Executor {
  /** Prepares to run handlers. Rejects if a Worker or child cannot load the handler class. */
  open(): Promise<void>;
  /** Runs the handler for one request, and settles when the handler has ended. */
  run(task: Task): Promise<void>;
  /** Called when the last serve loop has ended. The server may start serving again later. */
  rest(): void;
  /** Aborts the signal of every handler. */
  abortSignals(): void;
  /**
   * Ends all Workers or children, and waits for them to exit. Requests that are still running fail
   * with `reason`. A Worker or child may still be sending the output of a socket that a handler
   * opened and closed there. The wait for such a Worker or child is limited to `seconds`.
   */
  close(reason: Error, seconds: number | null): Promise<void>;
}

/**
 * A server's internal state: its serve loops (one for each call of `serveForever()` or
 * `handleRequest()`), its running requests and the steps of closing. This is a separate object
 * because any member of the server itself could clash with a name in a user's subclass. The socket
 * servers and the mix-ins configure this object by assigning to its public fields.
 */
export class Lifecycle {
  readonly settings: Settings;
  readonly scope: HandlerScope;
  readonly requests: RequestTable;
  /** The source of requests. It is `undefined` while a socket server is not yet bound. */
  prefetcher: Prefetcher<unknown> | undefined;
  socket: BoundSocket | undefined;
  /** Whether the server was bound to port 0, so that the kernel chose the port. */
  anyPort = false;
  executor: Executor | undefined;
  /**
   * Set by {@linkcode close}, and resolves when closing is complete. If {@linkcode onClose} returns
   * "leave", the promise that `close` returns can resolve before this one.
   */
  drained: Promise<void> = DONE;
  /** Returns the maximum number of requests that may run at once. */
  limit: () => number = () => Infinity;
  /**
   * Returns what {@linkcode close} does about running handlers:
   * - "wait" waits for them, up to the timeout, and then aborts their connections.
   * - "leave" does the same in the background, without making the caller wait.
   * - "cut" aborts their connections at once.
   */
  onClose: () => "wait" | "leave" | "cut" = () => "wait";

  #loops: ServeLoop[] = [];
  /** Resolves when the most recently started serve loop has ended. Loops run one at a time. */
  #lastLoop = DONE;
  /** Whether the next `serveForever()` must stop at once, because `stop` was called before it. */
  #stopPending = false;
  #running = 0;
  #onIdle: (() => void) | undefined;
  #closed = false;
  #closing = DONE;

  constructor(server: Server, settings: Settings) {
    this.settings = settings;
    this.scope = new HandlerScope(server);
    this.scope.attach(server);
    // Most servers have no request timeout, and reading the property shows that faster than
    // `settings.get` does. Any value but null needs `settings.get`, because a user's subclass may
    // have a method named `requestTimeout` that hides the setting.
    const timeout = (): number | null =>
      server.requestTimeout === null ? null : settings.get("requestTimeout") as number | null;
    this.requests = new RequestTable(server, this.scope, timeout);
    Object.defineProperty(server, LIFECYCLE, { value: this });
  }

  /**
   * Returns the lifecycle of `value`, or `undefined` if `value` is not a real server. A mock has no
   * lifecycle, and neither has a handler's `this.server` in a Worker or child.
   */
  static find(value: unknown): Lifecycle | undefined {
    return (value as { [LIFECYCLE]?: Lifecycle } | undefined)?.[LIFECYCLE];
  }

  static of(server: object): Lifecycle {
    const lifecycle = Lifecycle.find(server);
    if (!lifecycle) throw new TypeError("Cannot use this object as a server: it is no BaseServer");
    return lifecycle;
  }

  get closed(): boolean {
    return this.#closed;
  }

  /**
   * Returns the prefetcher, or throws if the server is closed or not bound. `action` completes the
   * error message "Cannot …".
   */
  requirePrefetcher(action: string): Prefetcher<unknown> {
    if (this.#closed) throw new Deno.errors.BadResource(`Cannot ${action}: the server is closed`);
    if (this.prefetcher) return this.prefetcher;
    throw new Deno.errors.BadResource(
      `Cannot ${action}: the server is not bound. Call serverBind() and serverActivate() first`,
    );
  }

  /**
   * Creates and registers a serve loop. The caller must pass it to {@linkcode runLoop} at once,
   * because only `runLoop` unregisters a loop.
   */
  begin({ forever }: { forever: boolean }): ServeLoop {
    const prefetcher = this.requirePrefetcher("serve");
    this.settings.verify();
    if (this.#loops.some((loop) => loop.forever && !loop.stopped)) {
      throw new Deno.errors.Busy("Cannot serve: serveForever() is already running");
    }
    const loop = new ServeLoop(forever, () => this.#running < this.limit() && prefetcher.poll());
    this.#loops = [...this.#loops, loop];
    if (forever && this.#stopPending) this.stop();
    return loop;
  }

  /**
   * Runs `serve`, the body of `loop`, once all earlier loops have ended and the executor is ready.
   * The result settles when `serve` does, or earlier if the loop is abandoned, which means that a
   * stopped loop has given up waiting for its current request.
   */
  runLoop(loop: ServeLoop, serve: () => Promise<void>): Promise<void> {
    const finished = this.#lastLoop.then(async () => {
      if (loop.stopped) return;
      await this.executor?.open().catch((error) => this.#closed || Promise.reject(error));
      const unwatch = this.prefetcher!.watch(() => loop.recheck());
      this.scope.enter();
      await runIn({ scope: this.scope }, serve).finally(() => {
        unwatch();
        this.scope.leave();
      });
    }).finally(async () => {
      // A stopped loop stays registered for one more event loop iteration. A second `shutdown()`
      // that closely follows the first then applies to this loop, and not to the next one.
      if (loop.stopped) await nextIteration();
      this.#loops = this.#loops.filter((other) => other !== loop);
      if (this.#loops.length === 0) this.executor?.rest();
    });
    this.#lastLoop = finished.catch(ignore);
    return Promise.race([finished, loop.abandoned]).finally(() => loop.abandon());
  }

  /**
   * Stops every serve loop. If no `serveForever()` is running, the next `serveForever()` stops as
   * soon as it starts.
   */
  stop(): void {
    this.#stopPending = !this.#loops.some((loop) => loop.forever && !loop.returned);
    for (const loop of this.#loops) loop.stop(loop.forever ? GRACE_SECONDS : null);
  }

  /** Counts a request as running until {@linkcode leave}. */
  enter(): void {
    this.#running++;
  }

  leave(): void {
    if (--this.#running === 0) this.#onIdle?.();
    for (const loop of this.#loops) loop.recheck();
  }

  /**
   * Closes the server. {@linkcode onClose} decides whether running handlers get up to `timeout`
   * seconds to end, and whether the returned promise waits for them. Later calls return the same
   * promise.
   */
  close(timeout: number | null): Promise<void> {
    if (this.#closed) return this.#closing;
    this.#closed = true;
    this.stop();
    const stopped = this.socket?.stopListening();
    const policy = this.onClose();
    const closing = this.drained = this.#drain(policy === "cut" ? 0 : timeout);
    if (policy !== "leave" || this.#running === 0) this.#closing = closing;
    else this.#closing = Promise.resolve(stopped).then(nextIteration);
    // The signals are aborted last, because an abort listener may call back into the server and
    // must find it in its closed state.
    this.executor?.abortSignals();
    this.scope.abortSignals();
    return this.#closing;
  }

  /**
   * Waits up to `timeout` seconds for running requests, then closes the executor and the socket,
   * which fails the remaining requests. Their handlers get `UNWIND_SECONDS` more to end.
   */
  async #drain(timeout: number | null): Promise<void> {
    const start = now();
    const idle = new Promise<void>((resolve) => this.#onIdle = resolve);
    if (this.#running > 0 && timeout !== 0) await within(timeout, idle);
    const reason = new Deno.errors.Interrupted("The server closed before the request had ended");
    markFault("client", reason);
    const remaining = timeout && timeout - (now() - start) / 1000;
    await Promise.all([this.executor?.close(reason, remaining), this.socket?.close(reason)]);
    if (this.#running > 0) await within(UNWIND_SECONDS, idle);
    await within(this.#running > 0 ? 0 : UNWIND_SECONDS, this.#lastLoop);
    for (const loop of this.#loops) loop.abandon();
    await this.scope.close();
  }
}
