import { timedOut } from "./error_messages.ts";
import { blame } from "./faults.ts";
import { Alarm, within } from "./timing.ts";

/** How long a handler gets to run `finish` once its connection has been cut. */
export const UNWIND_SECONDS = 0.25;

/** The `requestTimeout` of one request. Its clock runs until all who hold it have let go. */
export class Deadline {
  /** Set when the time is up. */
  error: Error | undefined;
  /** Gives the error when the time is up. */
  readonly expired: Promise<Error>;
  /** Gives it when the handler has had its time to unwind, too. */
  readonly abandoned: Promise<Error>;

  readonly #alarm: Alarm;
  readonly #onLate: (error: unknown) => void;
  readonly #over = Promise.withResolvers<void>();
  #holders = 1;
  #shared = false;
  #met = false;

  /** `onLate` gets an error of the request that comes after the time-out has taken its place. */
  constructor(seconds: number, onLate: (error: unknown) => void) {
    this.#onLate = onLate;
    const { promise, resolve } = Promise.withResolvers<Error>();
    this.expired = promise;
    this.abandoned = promise.then(async (error) => {
      await within(UNWIND_SECONDS, this.#over.promise);
      return error;
    });
    this.#alarm = new Alarm(() => {
      resolve(this.error = blame("client", timedOut("finish the request", seconds)));
    });
    this.#alarm.set(seconds);
  }

  /** Takes a second holder. A third is about another request, and gets nothing. */
  share(): this | undefined {
    if (this.#shared || (this.#holders === 0 && !this.error)) return;
    this.#shared = true;
    this.#holders++;
    return this;
  }

  release(): void {
    if (--this.#holders > 0) return;
    this.#alarm.dispose();
    this.#over.resolve();
  }

  /** Settles as `work` does while there is time. Past it, this rejects, whatever `work` does. */
  async race<T>(work: T | Promise<T>): Promise<T> {
    const watched = Promise.resolve(work).catch((error) => {
      if (!this.error || this.#met) throw error;
      if (error !== this.error) this.#onLate(error);
    });
    const result = await Promise.race([watched, this.abandoned]);
    if (this.error && !this.#met) throw this.error;
    return result as T;
  }

  /** The handler has ended in time, and its output has gone. What remains is no time-out of its. */
  meet(): void {
    this.#met = true;
  }
}
