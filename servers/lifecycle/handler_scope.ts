import { BusyMap } from "../runtime/busy_map.ts";
import { currentContext, runIn, type Scope } from "../runtime/context.ts";
import { markFault, markOf } from "../runtime/faults.ts";
import { logError, type Logger, logWarning, messageOf } from "../runtime/log.ts";
import { nextIteration } from "../runtime/timing.ts";

const SCOPE = Symbol("scope");

/** How far a chain of causes is followed. It may be a cycle. */
const MAX_CAUSE_DEPTH = 4;

/** What the handlers of one server share, on the event loop or in one Worker or child. */
export class HandlerScope implements Scope {
  /** The controllers of the running handlers that have read their `signal`. */
  readonly controllers: BusyMap<AbortController, AbortController> = new BusyMap();
  /** The handler classes whose fields have been checked, which takes an instance. */
  readonly checked: WeakSet<object> = new WeakSet();
  /** The reason that signals abort with, once the server is closing. */
  closing: DOMException | undefined;

  readonly #owner: { readonly logger: Logger };
  #running = 0;
  #listening = false;
  #closed = false;

  constructor(owner: { readonly logger: Logger }) {
    this.#owner = owner;
  }

  /** Returns the scope of a server. A unit test's own mock of a server has none. */
  static of(server: unknown): HandlerScope | undefined {
    return (server as { [SCOPE]?: HandlerScope } | undefined)?.[SCOPE];
  }

  get logger(): Logger {
    return this.#owner.logger;
  }

  /** Makes this the scope of `server`, which may be a stand-in. */
  attach(server: object): void {
    Object.defineProperty(server, SCOPE, { value: this });
  }

  /** Counts a serve loop or a handler as running. A read that it leaves cannot end the program. */
  enter(): void {
    this.#running++;
    if (!this.#listening) addEventListener("unhandledrejection", this.#onRejection);
    this.#listening = true;
  }

  leave(): void {
    if (--this.#running === 0 && this.#closed) this.close();
  }

  /** Aborts the signal of every handler, because the server is closing. */
  abortSignals(): void {
    this.closing ??= markFault("expected", new DOMException("The server is closing", "AbortError"));
    runIn({ scope: this }, () => {
      for (const controller of this.controllers.takeAll()) controller.abort(this.closing);
    });
  }

  /** Stops listening for unhandled rejections, now or when the last handler has ended. */
  async close(): Promise<void> {
    this.#closed = true;
    // The reads that have just failed are reported in the next event loop iteration.
    await nextIteration();
    if (this.#running > 0) return;
    removeEventListener("unhandledrejection", this.#onRejection);
    this.#listening = false;
  }

  readonly #onRejection = (event: Event): void => catchSocketError(event, currentContext()?.scope);
}

/**
 * Keeps an unhandled rejection from ending the program, if it is the error of a server's socket. A
 * handler may leave a read running to see its client leave, and that read must fail at the close.
 * `scope` is the server on whose behalf the rejected code ran, if there is one.
 */
export function catchSocketError(event: Event, scope: Scope | undefined): void {
  const { reason } = event as PromiseRejectionEvent;
  let root = reason;
  for (let i = 0; i < MAX_CAUSE_DEPTH && !markOf(root); i++) root = Object(root).cause;
  const mark = markOf(root);
  if (!mark || event.defaultPrevented) return;
  const owner = typeof mark.owner === "object" ? mark.owner : undefined;
  // A socket that the rest of the program has made fails the program, as any other would.
  if (owner && !owner.scope && !scope) return;
  event.preventDefault();
  const logger = (owner?.scope ?? scope)?.logger ?? console;
  // Outside its own request the error has stopped some other task, such as a broadcast loop.
  const context = currentContext();
  const inOwnRequest = context && (!owner || owner.role === "own" || owner === context.connection);
  if (root !== reason || !inOwnRequest) logError(logger, "Nothing awaited this", reason);
  else if (mark.fault === "client") {
    logWarning(logger, `Nothing awaited this: ${messageOf(reason)}`);
  }
}

/** The key under which a handler keeps its {@linkcode HandlerSignal}. */
export const SIGNAL = Symbol("signal");

/** The state behind one handler's `signal`. The `AbortSignal` is made only if it is read. */
export class HandlerSignal {
  #controller: AbortController | undefined;
  #scope: HandlerScope | undefined;
  #ended = false;

  static of(handler: object): HandlerSignal | undefined {
    return (handler as { [SIGNAL]?: HandlerSignal })[SIGNAL];
  }

  /** Returns the signal. From now until {@linkcode end}, it aborts when `scope` closes. */
  get(scope: HandlerScope | undefined): AbortSignal {
    if (this.#controller) return this.#controller.signal;
    const controller = this.#controller = new AbortController();
    if (scope?.closing) controller.abort(scope.closing);
    else if (!this.#ended) (this.#scope = scope)?.controllers.set(controller, controller);
    return controller.signal;
  }

  abort(reason: unknown): void {
    (this.#controller ??= new AbortController()).abort(reason);
    this.end();
  }

  /** Removes the signal from its scope, so that the listeners left on it can be collected. */
  end(): void {
    this.#ended = true;
    this.#scope?.controllers.delete(this.#controller!);
  }
}
