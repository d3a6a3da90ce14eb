import { DONE, ignore, unlessAborted } from "../runtime/promises.ts";

/** The part of a listening socket that decides whether a pending wait keeps the process alive. */
export interface Referenced {
  ref(): void;
  unref(): void;
}

/**
 * Fetches one request ahead. Deno can neither poll a socket nor cancel an `accept()`, so this is
 * how a server learns that a request is waiting, and how one that comes after a time-out is kept.
 */
export class Prefetcher<T> {
  /** The last error that {@linkcode take} threw. */
  lastError: unknown;

  readonly #fetch: () => T | Promise<T>;
  readonly #source: Referenced | undefined;
  #watchers: (() => void)[] = [];
  #state: "idle" | "fetching" | "arrived" | "failed" = "idle";
  #outcome: unknown;
  #fetched = DONE;

  /** A `fetch` that has a request at hand may give it with no promise. */
  constructor(fetch: () => T | Promise<T>, source?: Referenced) {
    this.#fetch = fetch;
    this.#source = source;
  }

  /** Whether {@linkcode take} has something. If not, the watchers are called when it has. */
  poll(): boolean {
    if (this.#state === "idle") this.#start();
    return this.#state !== "fetching";
  }

  /** Takes the request that is waiting, or throws the error that came in its place. */
  take(): T {
    const state = this.#state;
    const outcome = this.#outcome;
    this.#state = "idle";
    this.#outcome = undefined;
    if (state === "failed") throw this.lastError = outcome;
    return outcome as T;
  }

  /** Waits for a request, and takes it. One that comes after `signal` has aborted is kept. */
  async next(signal?: AbortSignal): Promise<T> {
    while (!this.poll()) {
      const { promise, resolve } = Promise.withResolvers<void>();
      await unlessAborted(promise, signal).finally(this.watch(resolve));
    }
    return this.take();
  }

  /** Waits for a fetch under way, starting none, and takes the request if one came of it. */
  async leftover(): Promise<T | undefined> {
    await this.#fetched.finally(this.watch(ignore));
    return this.#state === "arrived" ? this.take() : undefined;
  }

  /** Calls `watcher` at each arrival, and keeps the process alive, until the result is called. */
  watch(watcher: () => void): () => void {
    this.#watchers = [...this.#watchers, watcher];
    this.#source?.ref();
    return () => {
      this.#watchers = this.#watchers.toSpliced(this.#watchers.indexOf(watcher), 1);
      if (this.#watchers.length === 0) this.#source?.unref();
    };
  }

  #start(): void {
    this.#state = "fetching";
    let fetched: T | Promise<T>;
    try {
      fetched = this.#fetch();
    } catch (error) {
      fetched = Promise.reject(error);
    }
    if (fetched instanceof Promise) {
      this.#fetched = fetched.then(this.#onArrival, this.#onFailure);
    } else {
      this.#state = "arrived";
      this.#outcome = fetched;
    }
  }

  readonly #onArrival = (request: unknown): void => this.#settle("arrived", request);
  readonly #onFailure = (error: unknown): void => this.#settle("failed", error);

  #settle(state: "arrived" | "failed", outcome: unknown): void {
    this.#state = state;
    this.#outcome = outcome;
    for (const watcher of this.#watchers) watcher();
  }
}
