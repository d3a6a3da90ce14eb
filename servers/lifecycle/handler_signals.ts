import { blame } from "../runtime/faults.ts";

/** The abort signals of one server's running handlers. Only a handler that asks gets one. */
export class HandlerSignals {
  static readonly #byServer = new WeakMap<object, HandlerSignals>();

  readonly #controllers = new Map<object, AbortController>();
  #reason: DOMException | undefined;

  static of(server: object): HandlerSignals {
    let signals = this.#byServer.get(server);
    if (!signals) this.#byServer.set(server, signals = new HandlerSignals());
    return signals;
  }

  create(handler: object): AbortSignal {
    if (this.#reason) return AbortSignal.abort(this.#reason);
    const controller = new AbortController();
    this.#controllers.set(handler, controller);
    return controller.signal;
  }

  /** Lets go of a handler that has ended, and so of the listeners that it left on its signal. */
  release(handler: object): void {
    if (this.#controllers.size > 0) this.#controllers.delete(handler);
  }

  abort(): void {
    this.#reason ??= blame("routine", new DOMException("The server is closing", "AbortError"));
    for (const controller of this.#controllers.values()) controller.abort(this.#reason);
    this.#controllers.clear();
  }
}
