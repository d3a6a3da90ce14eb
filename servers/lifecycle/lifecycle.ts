import { runIn } from "../runtime/context.ts";
import { markFault } from "../runtime/faults.ts";
import type { Logger } from "../runtime/log.ts";
import { DONE, ignore } from "../runtime/promises.ts";
import { nextIteration, within } from "../runtime/timing.ts";
import type { Settings } from "../settings/settings.ts";
import type { BoundSocket } from "../sockets/bound_socket.ts";
import type { Prefetcher } from "../sockets/prefetcher.ts";
import { type Connection, ConnectionSocket } from "../streams/connection.ts";
import { HandlerScope } from "./handler_scope.ts";
import { type Hooks, UNWIND_SECONDS } from "./request_record.ts";
import { RequestTable } from "./request_table.ts";
import { ServeLoop } from "./serve_loop.ts";

/**
 * How long a stopped `serveForever()` waits for the request in hand. If it waited for good, one
 * idle client would keep the program from ever reaching `serverClose()`.
 */
const GRACE_SECONDS = 0.5;

const LIFECYCLE = Symbol("lifecycle");

type Server = Hooks & { readonly logger: Logger; readonly requestTimeout: unknown };

/** Another place to run handlers: Workers or children. */
export interface Executor {
  /** Gets ready to serve. Rejects if the handler cannot run there. */
  open(): Promise<void>;
  run(request: unknown, clientAddress: unknown): Promise<void>;
  /** The server has stopped taking requests, perhaps only for now. */
  rest(): void;
  /** Aborts the signal of every handler. */
  abortSignals(): void;
  /** Ends everything that it started. Requests still running fail with `reason`. */
  close(reason: Error): Promise<void>;
}

/**
 * When a server takes requests and how it stops. It is kept off the server's own surface, where
 * any name could clash with a subclass's. Transports and mix-ins plug into its public fields.
 */
export class Lifecycle {
  readonly settings: Settings;
  readonly scope: HandlerScope;
  readonly requests: RequestTable;
  /** Where requests come from. `undefined` while a server that needs a socket has none. */
  prefetcher: Prefetcher<unknown> | undefined;
  socket: BoundSocket | undefined;
  /** Whether the kernel was left to pick the port. */
  anyPort = false;
  executor: Executor | undefined;
  /** Once closing has begun, resolves when it has ended, also if `close` did not wait for that. */
  drained: Promise<void> = DONE;
  /** The most requests that may run at once. */
  limit: () => number = () => Infinity;
  /** Whether closing waits for running handlers, leaves them to it, or cuts them off. */
  onClose: () => "wait" | "leave" | "cut" = () => "wait";

  #loops: ServeLoop[] = [];
  #lastLoop = DONE;
  #stopPending = false;
  #running = 0;
  #onIdle: (() => void) | undefined;
  #closed = false;
  #closing = DONE;

  constructor(server: Server, settings: Settings) {
    this.settings = settings;
    this.scope = new HandlerScope(server);
    this.scope.attach(server);
    // Reading `server.requestTimeout` is faster than a settings lookup, and it is usually null.
    const timeout = (): number | null =>
      server.requestTimeout === null ? null : settings.get("requestTimeout") as number | null;
    this.requests = new RequestTable(server, this.scope, timeout);
    Object.defineProperty(server, LIFECYCLE, { value: this });
  }

  /** Returns the lifecycle of `value`, if that is a server and not a stand-in or a mock. */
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

  /** The source of requests. Throws if the server is in no state to `action`. */
  requirePrefetcher(action: string): Prefetcher<unknown> {
    if (this.#closed) throw new Deno.errors.BadResource(`Cannot ${action}: the server is closed`);
    if (this.prefetcher) return this.prefetcher;
    throw new Deno.errors.BadResource(
      `Cannot ${action}: the server is not bound. Call serverBind() and serverActivate() first`,
    );
  }

  /** Starts a loop. Pass it to {@linkcode runLoop} at once. */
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

  /** Runs `serve` once the loops before this one have ended and the executor is ready. */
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
      // A second shutdown() on the heels of the first is meant for this loop, not for the next.
      if (loop.stopped) await nextIteration();
      this.#loops = this.#loops.filter((other) => other !== loop);
      if (this.#loops.length === 0) this.executor?.rest();
    });
    this.#lastLoop = finished.catch(ignore);
    return Promise.race([finished, loop.abandoned]).finally(() => loop.abandon());
  }

  /** Stops the loops under way. With no `serveForever()` among them, it also stops the next. */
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

  /** Closes the server, giving handlers `timeout` seconds. Later calls share the outcome. */
  close(timeout: number | null): Promise<void> {
    if (this.#closed) return this.#closing;
    this.#closed = true;
    this.stop();
    const stopped = this.socket?.stopListening();
    const policy = this.onClose();
    const closing = this.drained = this.#drain(policy === "cut" ? 0 : timeout);
    if (policy !== "leave" || this.#running === 0) this.#closing = closing;
    else this.#closing = Promise.resolve(stopped).then(nextIteration);
    // Last, because a listener on a signal may call back into the server.
    this.executor?.abortSignals();
    this.scope.abortSignals();
    return this.#closing;
  }

  async #drain(timeout: number | null): Promise<void> {
    const idle = new Promise<void>((resolve) => this.#onIdle = resolve);
    if (this.#running > 0 && timeout !== 0) await within(timeout, idle);
    const reason = new Deno.errors.Interrupted("The server closed before the request had ended");
    markFault("client", reason);
    await Promise.all([this.executor?.close(reason), this.socket?.close(reason)]);
    if (this.#running > 0) await within(UNWIND_SECONDS, idle);
    await within(this.#running > 0 ? 0 : UNWIND_SECONDS, this.#lastLoop);
    for (const loop of this.#loops) loop.abandon();
    await this.scope.close();
  }
}

/** Returns the connection that `request` is, or that a hook of `server` has wrapped in it. */
export function connectionOf(
  server: unknown,
  request: unknown,
  clientAddress?: unknown,
): Connection | undefined {
  return ConnectionSocket.unwrap(request) ??
    Lifecycle.find(server)?.requests.connectionOf(request, clientAddress);
}
