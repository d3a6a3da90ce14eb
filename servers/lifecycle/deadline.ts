import { BusyMap } from "../runtime/busy_map.ts";
import { blame, timedOut } from "../runtime/faults.ts";
import { ignore } from "../runtime/promises.ts";
import { Alarm, within } from "../runtime/timing.ts";
import { connectionOf } from "../streams/wrapped.ts";

/** How long a handler gets to run `finish` once its connection has been cut. */
export const UNWIND_SECONDS = 0.25;

/** The `requestTimeout` of one request. A server without that setting makes none. */
export class Deadline {
  /** Hooks pass on nothing but the request and the address, so those are the keys. */
  static readonly #running = new BusyMap<unknown, Deadline>();
  /** A handler that starts after its request has been given up still has to learn of that. */
  static #passed: WeakMap<object, Deadline> | undefined;

  /** Set when the time is up. */
  error: Error | undefined;
  /** Gives the error when the time is up. */
  readonly expired: Promise<Error>;
  /** Gives it when the handler has had its time to unwind, too. */
  readonly abandoned: Promise<Error>;

  readonly #keys: unknown[];
  readonly #alarm: Alarm;
  readonly #over = Promise.withResolvers<void>();
  #holders = 1;
  #met = false;

  /** Starts the clock, until {@linkcode release}. */
  constructor(seconds: number, request: unknown, clientAddress: unknown) {
    const connection = connectionOf(request);
    // A hook may wrap a connection before it passes it on. Its address is an object of its own.
    this.#keys = connection ? [request, clientAddress] : [request];
    for (const key of this.#keys) Deadline.#running.set(key, this);
    const { promise, resolve } = Promise.withResolvers<Error>();
    this.expired = promise;
    this.abandoned = promise.then(async (error) => {
      await within(UNWIND_SECONDS, this.#over.promise);
      return error;
    });
    this.#alarm = new Alarm(() => {
      this.error = blame("client", timedOut("finish the request", seconds));
      // First, so that a handler which catches a failed read finds its signal aborted.
      resolve(this.error);
      if (connection) (Deadline.#passed ??= new WeakMap()).set(request as object, this);
      connection?.cut(this.error);
    });
    this.#alarm.set(seconds);
  }

  static of(request: unknown, clientAddress: unknown): Deadline | undefined {
    const running = this.#running;
    return (running.size > 0 ? running.get(request) ?? running.get(clientAddress) : undefined) ??
      this.#passed?.get(request as object);
  }

  /** Keeps the clock running until one more {@linkcode release}. */
  hold(): this {
    this.#holders++;
    return this;
  }

  release(): void {
    if (--this.#holders > 0) return;
    this.#alarm.dispose();
    this.#over.resolve();
    for (const key of this.#keys) {
      if (Deadline.#running.get(key) === this) Deadline.#running.delete(key);
    }
  }

  /**
   * Settles as `work` does while there is time. Past it, this rejects with the error however `work`
   * ends, and whether or not it does. Another error that it ends with then goes to `onLate`.
   */
  async guard<T>(work: T | Promise<T>, onLate: (error: unknown) => void): Promise<T> {
    const watched = Promise.resolve(work).catch((error) => {
      if (!this.error || this.#met) throw error;
      if (error !== this.error) onLate(error);
    });
    const result = await Promise.race([watched, this.abandoned.then(ignore)]);
    if (this.error && !this.#met) throw this.error;
    return result as T;
  }

  /** The handler has ended in time, and its output has gone. What remains is no time-out of its. */
  meet(): void {
    this.#met = true;
  }
}
