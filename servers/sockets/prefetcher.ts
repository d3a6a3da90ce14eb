import { DONE, ignore, unlessAborted } from "../runtime/promises.ts";

/** The methods of a socket that set whether its pending operation keeps the process alive. */
export interface Referenced {
  ref(): void;
  unref(): void;
}

/**
 * Fetches one request ahead, by keeping one `accept()` or `receive()` pending. Deno can neither
 * poll a socket nor cancel those calls. Prefetching lets a server see that a request is waiting,
 * and keeps a request that arrives after the caller has timed out.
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

  /**
   * `fetch` gets the next request, and may return it synchronously if one is ready. `source` is the
   * socket that `fetch` reads. If `source` is given, `watch` uses it to set whether a pending fetch
   * keeps the process alive.
   */
  constructor(fetch: () => T | Promise<T>, source?: Referenced) {
    this.#fetch = fetch;
    this.#source = source;
  }

  /**
   * Starts a fetch if needed, and returns whether a request or an error is ready for
   * {@linkcode take}. If not, the watchers are called when the fetch settles.
   */
  poll(): boolean {
    if (this.#state === "idle") this.#start();
    return this.#state !== "fetching";
  }

  /**
   * Returns the fetched request, or throws the fetch's error. Call this method only after `poll`
   * has returned true, because until then there is no result to return.
   */
  take(): T {
    const state = this.#state;
    const outcome = this.#outcome;
    this.#state = "idle";
    this.#outcome = undefined;
    if (state === "failed") throw this.lastError = outcome;
    return outcome as T;
  }

  /**
   * Waits for a request, and takes it. If `signal` aborts, the request is kept for the next call.
   */
  async next(signal?: AbortSignal): Promise<T> {
    while (!this.poll()) {
      const { promise, resolve } = Promise.withResolvers<void>();
      await unlessAborted(promise, signal).finally(this.watch(resolve));
    }
    return this.take();
  }

  /**
   * Waits for the pending fetch, if there is one, and takes the request if that fetch succeeded. It
   * never starts a fetch.
   */
  async leftover(): Promise<T | undefined> {
    await this.#fetched.finally(this.watch(ignore));
    return this.#state === "arrived" ? this.take() : undefined;
  }

  /**
   * Calls `watcher` whenever a pending fetch settles. Returns a function that stops watching. The
   * constructor's `source` keeps the process alive until the last watcher has stopped.
   */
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
