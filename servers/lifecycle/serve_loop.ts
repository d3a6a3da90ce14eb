import { Alarm, nextIteration } from "../runtime/timing.ts";

/**
 * `waitForRequest` yields to the event loop once in this many calls. Otherwise a server that always
 * has a request ready would starve timers and other sockets.
 */
const REQUESTS_PER_YIELD = 256;

/**
 * The state of one call of `serveForever()` or `handleRequest()`. It lets that call wait for a
 * request, and lets the server interrupt the wait.
 */
export class ServeLoop {
  /** True for `serveForever()`, and false for `handleRequest()`. */
  readonly forever: boolean;
  stopped = false;
  /** Whether the call has returned to its caller. Its last request may still be running. */
  returned = false;

  readonly #ready: () => boolean;
  readonly #alarm = new Alarm(() => this.#wake(false));
  #waiter: ((ready: boolean) => void) | undefined;
  #pausing = false;
  #waits = 0;

  readonly #abandoned = Promise.withResolvers<void>();
  readonly #grace = new Alarm(() => this.abandon());

  /** `ready` returns whether a request can be taken now. */
  constructor(forever: boolean, ready: () => boolean) {
    this.forever = forever;
    this.#ready = ready;
  }

  /** Resolves when the call should return without waiting any longer for the current request. */
  get abandoned(): Promise<void> {
    return this.#abandoned.promise;
  }

  /**
   * Returns true once a request can be taken, or false after `seconds` or when the loop is stopped.
   * With `null`, there is no time limit. The method returns a promise only if it has to wait or
   * yield.
   */
  waitForRequest(seconds: number | null): boolean | Promise<boolean> {
    if (++this.#waits % REQUESTS_PER_YIELD === 0) {
      return nextIteration().then(() => this.waitForRequest(seconds));
    }
    if (this.stopped || this.#ready()) return !this.stopped;
    return this.#sleep(seconds);
  }

  /** Waits for `seconds`, even if a request arrives. Only stopping the loop ends the wait early. */
  async pause(seconds: number): Promise<void> {
    this.#pausing = true;
    if (!this.stopped) await this.#sleep(seconds);
    this.#pausing = false;
  }

  /** Ends a pending `waitForRequest` if a request can now be taken. */
  recheck(): void {
    if (this.#waiter && !this.#pausing && this.#ready()) this.#wake(true);
  }

  /**
   * Stops the loop from taking requests, and calls `abandon` after `grace` seconds. With `null`,
   * the current request may take as long as it needs.
   */
  stop(grace: number | null): void {
    if (this.stopped) return;
    this.stopped = true;
    this.#grace.set(grace);
    this.#wake(false);
    this.#alarm.dispose();
  }

  /** Stops the loop, clears its timers, and resolves `abandoned` so that the call returns. */
  abandon(): void {
    this.returned = true;
    this.stop(null);
    this.#grace.dispose();
    this.#abandoned.resolve();
  }

  #sleep(seconds: number | null): Promise<boolean> {
    this.#alarm.set(seconds);
    return new Promise((resolve) => this.#waiter = resolve);
  }

  #wake(ready: boolean): void {
    this.#waiter?.(ready);
    this.#waiter = undefined;
  }
}
