import { BusyMap } from "../runtime/busy_map.ts";
import { blame } from "../runtime/faults.ts";

/** For a handler that first asks for its signal when its time is up. */
const timedOut = new WeakMap<object, unknown>();

/** The abort signals of one server's running handlers. Only a handler that asks gets one. */
export class HandlerSignals {
  static readonly #byServer = new WeakMap<object, HandlerSignals>();

  readonly #controllers = new BusyMap<object, AbortController>();
  #reason: DOMException | undefined;

  /** A handler in a unit test may have no server, and then nothing aborts its signal. */
  static of(server: object): HandlerSignals {
    let signals = this.#byServer.get(server);
    if (!signals) this.#byServer.set(Object(server), signals = new HandlerSignals());
    return signals;
  }

  create(handler: object): AbortSignal {
    const reason = timedOut.get(handler) ?? this.#reason;
    if (reason) return AbortSignal.abort(reason);
    const controller = new AbortController();
    this.#controllers.set(handler, controller);
    return controller.signal;
  }

  /** Lets go of a handler that has ended, and so of the listeners that it left on its signal. */
  release(handler: object): void {
    if (this.#controllers.size > 0) this.#controllers.delete(handler);
  }

  /** Aborts the signal of every handler, as the server is closing. */
  abort(): void {
    this.#reason ??= blame("routine", new DOMException("The server is closing", "AbortError"));
    for (const controller of this.#controllers.takeAll()) controller.abort(this.#reason);
  }

  /** Aborts the signal of one handler, whose request has run out of time. */
  abortOne(handler: object, reason: unknown): void {
    timedOut.set(handler, reason);
    this.#controllers.get(handler)?.abort(reason);
    this.release(handler);
  }
}
