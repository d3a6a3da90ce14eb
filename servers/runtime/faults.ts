/**
 * Tells the errors of a client's connection from the program's own. Their classes cannot: a
 * `ConnectionReset` may as well come from the handler's database, and that deserves a stack.
 */

import { logWarning, messageOf } from "./log.ts";

/** `routine` is a hang-up, worth no log line. `client` is misconduct, worth one line. */
export type Fault = "routine" | "client";

/** Whose error it is: a connection, or the path of a datagram's sender. */
export type Owner = object | string;

interface Mark {
  readonly fault: Fault;
  /** With none, the error can only have come from the request that ends with it. */
  readonly owner: Owner | undefined;
}

const marks = new WeakMap<object, Mark>();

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
export function blame<T>(fault: Fault, error: T, owner?: Owner): T {
  marks.set(Object(error), { fault, owner });
  // It is added once, however often this runs.
  if (typeof owner === "object") addEventListener("unhandledrejection", survive);
  return error;
}

export function ownerOf(error: unknown): Owner | undefined {
  return marks.get(Object(error))?.owner;
}

/** The fault that excuses `error` in a request that has these as its `own`, if there is one. */
export function faultOf(error: unknown, ...own: unknown[]): Fault | undefined {
  const mark = marks.get(Object(error));
  if (mark && (mark.owner === undefined || own.includes(mark.owner))) return mark.fault;
}

/**
 * A handler may leave a read running, to see the client leave. That it fails, as it must when the
 * request is closed, is no reason to end the program.
 */
export function survive(event: Event): void {
  const { reason } = event as PromiseRejectionEvent;
  const mark = marks.get(Object(reason));
  if (typeof mark?.owner !== "object" || event.defaultPrevented) return;
  event.preventDefault();
  if (mark.fault === "client") logWarning(console, `Nothing awaited this: ${messageOf(reason)}`);
}

export function timedOut(action: string, seconds: number | null): Error {
  return new Deno.errors.TimedOut(`Cannot ${action}: timed out after ${seconds} s`);
}

/** Thrown by `getRequest` for a request that goes to `handleError` and to no handler. */
export class DroppedRequest<Request, Address> {
  constructor(readonly request: Request, readonly from: Address, readonly error: Error) {}
}

/** Gives one of Deno's errors a better message, and keeps its class and its code. */
export function reword(error: Error, message: string): void {
  error.stack = error.stack?.replace(error.message, () => message);
  // Not an assignment, which a `DOMException` refuses.
  Object.defineProperty(error, "message", { value: message, writable: true, configurable: true });
}

const PEER = / \(connection with .*\)$/;

/** Has the message of `error` say which connection failed, unless it does already. */
export function namePeer<T>(error: T, peer: string): T {
  if (error instanceof Error && !PEER.test(error.message)) {
    reword(error, `${error.message} (connection with ${peer})`);
  }
  return error;
}

/** The message of `error` for a line that names the peer itself. */
export function messageWithoutPeer(error: unknown): string {
  return messageOf(error).replace(PEER, "");
}
