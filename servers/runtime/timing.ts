// Sockets keep real time. A test that fakes these later must not leave a server waiting for good.
const { clearTimeout, performance, setImmediate, setTimeout } = globalThis;

/** Milliseconds on a clock that never jumps. */
export function now(): number {
  return performance.now();
}

/** `setTimeout` fires at once when given more milliseconds than this. */
const LONGEST_TIMER = 2 ** 31 - 1;

/**
 * A deadline that is cheap to move. Setting it later, or clearing it, leaves the timer beneath
 * alone, so a loop that resets its deadline on every request pays for no timer.
 */
export class Alarm {
  readonly #callback: () => void;
  #deadline = Infinity;
  #armedFor = Infinity;
  #timer: ReturnType<typeof setTimeout> | undefined;

  constructor(callback: () => void) {
    this.#callback = callback;
  }

  /** Whether it should have rung by now. A test's fake timers can lose its timer for good. */
  get overdue(): boolean {
    return this.#armedFor < now();
  }

  /** Rings once, `seconds` from now, in place of any earlier deadline. `null` is never. */
  set(seconds: number | null): void {
    if (seconds === null) return void (this.#deadline = Infinity);
    const start = now();
    this.#deadline = start + seconds * 1000;
    if (this.#deadline < this.#armedFor || this.#armedFor < start) this.#arm();
  }

  /** Drops the deadline and its timer, which would keep the process alive. */
  dispose(): void {
    this.#disarm();
    this.#deadline = this.#armedFor = Infinity;
  }

  #disarm(): void {
    if (this.#timer === undefined) return;
    // Under `node:test`'s fake timers a real one cannot be cleared.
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

/** Waits for `promise`, but no longer than `seconds`. Tells whether it settled in time. */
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

/** Runs `task`, which must not throw, when this turn of the event loop has nothing left to do. */
export function atEndOfIteration(task: () => void): void {
  setImmediate(task);
}

/** Resolves once timers and I/O have had their turn. */
export function nextIteration(): Promise<void> {
  return new Promise(atEndOfIteration);
}

export function sleep(seconds: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, seconds * 1000));
}
