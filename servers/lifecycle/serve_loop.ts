import { Alarm, nextIteration } from "../runtime/timing.ts";

/** A source that always has a request ready would otherwise starve timers and other sockets. */
const REQUESTS_PER_YIELD = 256;

/** One call of `serveForever()` or `handleRequest()`: its waits, and what ends them. */
export class ServeLoop {
  readonly forever: boolean;
  stopped = false;
  /** Its caller has returned, though the request in hand may still be running. */
  returned = false;

  readonly #ready: () => boolean;
  readonly #alarm = new Alarm(() => this.#wake(false));
  #waiter: ((ready: boolean) => void) | undefined;
  #pausing = false;
  #waits = 0;

  readonly #abandoned = Promise.withResolvers<void>();
  readonly #grace = new Alarm(() => this.abandon());

  /** `ready` tells whether a request can be taken now. */
  constructor(forever: boolean, ready: () => boolean) {
    this.forever = forever;
    this.#ready = ready;
  }

  /** Resolves when the caller should stop waiting for the request that is in hand. */
  get abandoned(): Promise<void> {
    return this.#abandoned.promise;
  }

  /** Gives true when a request can be taken, or false after `seconds` or a stop. */
  waitForRequest(seconds: number | null): boolean | Promise<boolean> {
    if (++this.#waits % REQUESTS_PER_YIELD === 0) {
      return nextIteration().then(() => this.waitForRequest(seconds));
    }
    if (this.stopped || this.#ready()) return !this.stopped;
    return this.#sleep(seconds);
  }

  /** Lets `seconds` pass, whatever arrives, unless the loop is stopped. */
  async pause(seconds: number): Promise<void> {
    this.#pausing = true;
    if (!this.stopped) await this.#sleep(seconds);
    this.#pausing = false;
  }

  /** Looks again whether a request can be taken. */
  recheck(): void {
    if (this.#waiter && !this.#pausing && this.#ready()) this.#wake(true);
  }

  /** Takes no further request, and abandons the one in hand after `grace` seconds. */
  stop(grace: number | null): void {
    if (this.stopped) return;
    this.stopped = true;
    this.#grace.set(grace);
    this.#wake(false);
    this.#alarm.dispose();
  }

  /** Ends the loop for its caller, and lets go of its timers. */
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
