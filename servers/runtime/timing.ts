// The timer functions are captured at import, because a user's test may later replace the globals
// with fake timers. Sockets run in real time, so a server that used the fake timers could wait for
// ever. Capturing does not avoid the fake timers of `node:test`, which replaces no global: Deno's
// own timer functions divert to those fakes for as long as they are enabled.
const { clearTimeout, performance, setImmediate, setTimeout } = globalThis;

/** Returns the time in milliseconds on a monotonic clock. */
export function now(): number {
  return performance.now();
}

/** The longest delay that `setTimeout` supports, in milliseconds. A longer delay fires at once. */
const LONGEST_TIMER = 2 ** 31 - 1;

/**
 * Calls a callback at a deadline that is cheap to change. Postponing or clearing the deadline
 * leaves the underlying timer running, and the timer re-arms itself if it fires too early. A loop
 * that resets its deadline for every request therefore does not create a timer each time.
 */
export class Alarm {
  readonly #callback: () => void;
  #deadline = Infinity;
  /** The time at which the underlying timer is due, or `Infinity` if no timer is pending. */
  #armedFor = Infinity;
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(callback: () => void) {
    this.#callback = callback;
  }

  /**
   * Whether the underlying timer is past due and has not fired. Such a timer may never fire: while
   * the fake timers of `node:test` are enabled, even the captured `setTimeout` creates a fake
   * timer, which is lost if the test ends without advancing its clock.
   */
  get overdue(): boolean {
    return this.#armedFor < now();
  }

  /**
   * Schedules one call of the callback, `seconds` from now, replacing the previous deadline. `null`
   * clears the deadline.
   */
  set(seconds: number | null): void {
    if (seconds === null) return void (this.#deadline = Infinity);
    const start = now();
    this.#deadline = start + seconds * 1000;
    if (this.#deadline < this.#armedFor || this.#armedFor < start) this.#arm();
  }

  /** Clears the deadline and cancels the timer, which would otherwise keep the process alive. */
  dispose(): void {
    this.#disarm();
    this.#deadline = this.#armedFor = Infinity;
  }

  #disarm(): void {
    if (this.#timer === undefined) return;
    // While the fake timers of `node:test` are enabled, `clearTimeout` is diverted to them and
    // cannot clear a real timer. So the timer is unreferenced first, and then cannot keep the
    // process alive even if clearing fails.
    Deno.unrefTimer(this.#timer);
    clearTimeout(this.#timer);
    this.#timer = undefined;
  }

  #arm(): void {
    this.#disarm();
    this.#armedFor = this.#deadline;
    const delay = Math.max(0, Math.ceil(this.#deadline - now()));
    this.#timer = setTimeout(() => this.#check(), Math.min(delay, LONGEST_TIMER));
  }

  #check(): void {
    this.#armedFor = Infinity;
    if (this.#deadline === Infinity) return;
    if (now() < this.#deadline) return this.#arm();
    this.#deadline = Infinity;
    this.#callback();
  }
}

/**
 * Waits for `promise`, but no longer than `seconds`, where `null` means no limit. Resolves to
 * whether `promise` settled in time, and never rejects.
 */
export function within(seconds: number | null, promise: Promise<unknown>): Promise<boolean> {
  return new Promise((resolve) => {
    const alarm = new Alarm(() => resolve(false));
    const settled = (): void => {
      alarm.dispose();
      resolve(true);
    };
    alarm.set(seconds);
    promise.then(settled, settled);
  });
}

/** Runs `task` at the end of the current event loop iteration. `task` must not throw. */
export function atEndOfIteration(task: () => void): void {
  setImmediate(task);
}

/** Resolves after yielding to the event loop, so that pending timers and I/O can run. */
export function nextIteration(): Promise<void> {
  return new Promise(atEndOfIteration);
}

export function sleep(seconds: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, seconds * 1000));
}
