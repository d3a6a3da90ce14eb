import { BusyMap } from "../runtime/busy_map.ts";
import { blame } from "../runtime/faults.ts";
import { nextTurn } from "../runtime/timing.ts";
import { isServing, runIn } from "../runtime/context.ts";
import { excuseStrayError } from "./stray_errors.ts";

const SCOPE = Symbol("scope");

/** What the handlers of one server share, on the event loop or in one Worker or child. */
export class HandlerScope {
  /** Those of the running handlers that have asked for their signal. */
  readonly controllers: BusyMap<AbortController, AbortController> = new BusyMap();
  /** Classes of which one instance has been checked, since only an instance shows its fields. */
  readonly checked: WeakSet<object> = new WeakSet();
  /** What signals abort with, once the server is closing. */
  closing: DOMException | undefined;

  #closed = false;

  /** Makes the scope of `server`, or of its stand-in. */
  constructor(server: object) {
    Object.defineProperty(server, SCOPE, { value: this });
  }

  /** A handler in a unit test may have a server of the test's own making, which has none. */
  static of(server: unknown): HandlerScope | undefined {
    return (server as { [SCOPE]?: HandlerScope } | undefined)?.[SCOPE];
  }

  /** Runs `work` for `server`. Until {@linkcode close}, no read that it leaves ends the program. */
  run<T>(server: unknown, work: () => T): T {
    if (!this.#closed) addEventListener("unhandledrejection", this.#onRejection);
    return runIn({ server }, work);
  }

  /** Aborts the signal of every handler, as the server is closing. */
  abortSignals(): void {
    this.closing ??= blame("routine", new DOMException("The server is closing", "AbortError"));
    for (const controller of this.controllers.takeAll()) controller.abort(this.closing);
  }

  /** The turn lets the reads that closing has failed be excused. */
  async close(): Promise<void> {
    this.#closed = true;
    await nextTurn();
    removeEventListener("unhandledrejection", this.#onRejection);
  }

  readonly #onRejection = (event: Event): void => excuseStrayError(event, isServing());
}
