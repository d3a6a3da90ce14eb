import type { HandlerScope } from "./handler_scope.ts";

/**
 * Where a handler keeps its {@linkcode HandlerSignal}. No member of a subclass can clash with it.
 */
export const SIGNAL = Symbol("signal");

/** What lies behind one handler's `signal`. Only a handler that asks pays for a real one. */
export class HandlerSignal {
  #controller: AbortController | undefined;
  #scope: HandlerScope | undefined;
  #ended = false;

  static of(handler: object): HandlerSignal | undefined {
    return (handler as { [SIGNAL]?: HandlerSignal })[SIGNAL];
  }

  /** The signal, which from now until {@linkcode end} aborts when `scope` closes. */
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

  /** Has the scope let go of the signal, and so of the listeners that were left on it. */
  end(): void {
    this.#ended = true;
    this.#scope?.controllers.delete(this.#controller!);
  }
}
