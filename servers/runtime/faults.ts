/**
 * Tells the errors of a client's connection from the program's own. Their classes cannot: a
 * `ConnectionReset` may as well come from the handler's database, and that deserves a stack.
 */

/** `routine` is a hang-up, worth no log line. `client` is misconduct, worth one line. */
export type Fault = "routine" | "client";

const FAULT = Symbol("fault");

const HANG_UPS = [
  Deno.errors.ConnectionReset,
  Deno.errors.BrokenPipe,
  Deno.errors.NotConnected,
  Deno.errors.ConnectionAborted,
  Deno.errors.UnexpectedEof,
];

export function isHangUp(error: unknown): boolean {
  return HANG_UPS.some((kind) => error instanceof kind);
}

/** Marks `error` as no fault of the program, and returns it. */
export function blame<T>(fault: Fault, error: T): T {
  Reflect.defineProperty(Object(error), FAULT, { value: fault, configurable: true });
  return error;
}

/** Marks an error that a client's socket threw, unless it has its mark already. */
export function blameSocket<T>(error: T): T {
  return faultOf(error) ? error : blame(isHangUp(error) ? "routine" : "client", error);
}

export function faultOf(error: unknown): Fault | undefined {
  return Object(error)[FAULT];
}

export function timedOut(action: string, seconds: number | null): Error {
  return blame(
    "client",
    new Deno.errors.TimedOut(`Cannot ${action}: timed out after ${seconds} s`),
  );
}

/** Thrown by `getRequest` for a request that goes to `handleError` and to no handler. */
export class DroppedRequest<Request, Address> {
  constructor(readonly request: Request, readonly from: Address, readonly error: Error) {}
}

/** Gives one of Deno's errors a better message, and keeps its class and its code. */
export function reword(error: Error, message: string): void {
  error.stack = error.stack?.replace(error.message, () => message);
  error.message = message;
}
