import { BusyMap } from "../runtime/busy_map.ts";
import { currentContext, runIn, type Scope } from "../runtime/context.ts";
import { markFault, markOf } from "../runtime/faults.ts";
import { logError, type Logger, logWarning, messageOf } from "../runtime/log.ts";
import { nextIteration } from "../runtime/timing.ts";

const SCOPE = Symbol("scope");

/**
 * How many `cause` links of an error are followed. The chain may be a cycle, so it needs a limit.
 */
const MAX_CAUSE_DEPTH = 4;

/**
 * The state that one server's handlers share within a thread or process: the logger, the abort
 * signals, and a listener for unhandled rejections. Each Worker or child process that runs the
 * server's handlers has its own scope.
 */
export class HandlerScope implements Scope {
  /**
   * The `AbortController` of each running handler that has read its `signal`. The map serves as a
   * set: each controller is both key and value.
   */
  readonly controllers: BusyMap<AbortController, AbortController> = new BusyMap();
  /**
   * The handler classes whose instance fields have been validated. That needs an instance, so it is
   * done on a class's first request.
   */
  readonly checked: WeakSet<object> = new WeakSet();
  /** The abort reason for the handlers' signals. It is set when the server starts to close. */
  closing: DOMException | undefined;

  readonly #owner: { readonly logger: Logger };
  #running = 0;
  #listening = false;
  #closed = false;

  constructor(owner: { readonly logger: Logger }) {
    this.#owner = owner;
  }

  /** Returns the scope attached to `server`, or `undefined` for a mock server in a unit test. */
  static of(server: unknown): HandlerScope | undefined {
    return (server as { [SCOPE]?: HandlerScope } | undefined)?.[SCOPE];
  }

  get logger(): Logger {
    return this.#owner.logger;
  }

  /**
   * Attaches this scope to `server`, which is a real server or, in a Worker or child, the object
   * that handlers get as `this.server`.
   */
  attach(server: object): void {
    Object.defineProperty(server, SCOPE, { value: this });
  }

  /**
   * Counts a handler, or the server's loop that takes requests, as running until {@linkcode leave}.
   * It also starts to listen for unhandled rejections, so that the failure of a read that nobody
   * awaits cannot end the process.
   */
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

  /**
   * Stops listening for unhandled rejections, once every call of {@linkcode enter} has been matched
   * by a call of {@linkcode leave}.
   */
  async close(): Promise<void> {
    this.#closed = true;
    // The server may just have closed its connections, which rejects their pending reads. The
    // `unhandledrejection` events of those reads fire in the next event loop iteration, so the
    // listener has to stay until then.
    await nextIteration();
    if (this.#running > 0) return;
    removeEventListener("unhandledrejection", this.#onRejection);
    this.#listening = false;
  }

  readonly #onRejection = (event: Event): void => catchSocketError(event, currentContext()?.scope);
}

/**
 * Stops an unhandled rejection from ending the process, if its reason is (or was caused by) an
 * error that `markFault` has marked, as the library's sockets do with their errors. This is needed
 * because a handler may leave a read pending to detect that its client has disconnected, and that
 * read rejects when the connection closes. An error from a socket that was both created and used
 * outside any server still ends the process.
 *
 * `scope` is the scope of the server whose hook or handler started the work that failed, and is
 * `undefined` if no server started that work.
 */
export function catchSocketError(event: Event, scope: Scope | undefined): void {
  const { reason } = event as PromiseRejectionEvent;
  let root = reason;
  for (let i = 0; i < MAX_CAUSE_DEPTH && !markOf(root); i++) root = Object(root).cause;
  const mark = markOf(root);
  if (!mark || event.defaultPrevented) return;
  const owner = typeof mark.owner === "object" ? mark.owner : undefined;
  // `owner` is the socket that the error came from, and `owner.scope` belongs to the server whose
  // hook or handler created that socket. If the socket was both created and used outside any
  // server, the rejection is left to end the process like any other unhandled rejection.
  if (owner && !owner.scope && !scope) return;
  event.preventDefault();
  const logger = (owner?.scope ?? scope)?.logger ?? console;
  // If the socket's error is only the `cause` of `reason`, or surfaced outside every hook and
  // handler, the error has probably stopped some other task of the program, such as a loop that
  // writes to all clients. So `reason` is logged with its stack. In the remaining cases, an error
  // marked "client" gets a one-line warning, and an error marked "expected" is ignored.
  if (root !== reason || !currentContext()) logError(logger, "Nothing awaited this", reason);
  else if (mark.fault === "client") {
    logWarning(logger, `Nothing awaited this: ${messageOf(reason)}`);
  }
}

/** The key under which a handler keeps its {@linkcode HandlerSignal}. */
export const SIGNAL = Symbol("signal");

/**
 * The state of one handler's `signal`. The `AbortController` is created only when the signal is
 * read or aborted, because most handlers never use it.
 */
export class HandlerSignal {
  #controller: AbortController | undefined;
  #scope: HandlerScope | undefined;
  #ended = false;

  static of(handler: object): HandlerSignal | undefined {
    return (handler as { [SIGNAL]?: HandlerSignal })[SIGNAL];
  }

  /** Returns the signal. Until {@linkcode end} is called, `scope.abortSignals()` aborts it. */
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

  /** Removes the signal from its scope, so that its listeners can be garbage-collected. */
  end(): void {
    this.#ended = true;
    this.#scope?.controllers.delete(this.#controller!);
  }
}
