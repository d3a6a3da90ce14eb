/**
 * Tells the errors of a client's connection from the program's own. Their classes cannot: a
 * `ConnectionReset` may as well come from the handler's database, and that deserves a stack.
 */

import type { Scope } from "./context.ts";

/** `routine` is a hang-up, worth no log line. `client` is misconduct, worth one line. */
export type Fault = "routine" | "client";

/** Whose error it is: a connection, a listener, or the path of a datagram's sender. */
export type Owner = string | {
  /** The server whose hook or handler made the socket, if one did. */
  readonly scope: Scope | undefined;
  /** A connection's `Role`. A listener's is "own". */
  readonly role: string;
};

interface Mark {
  readonly fault: Fault;
  /** With none, the error can only have come from the request that ends with it. */
  readonly owner: Owner | undefined;
}

const MARK = Symbol("fault");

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
  Reflect.defineProperty(Object(error), MARK, { value: { fault, owner }, configurable: true });
  return error;
}

export function markOf(error: unknown): Mark | undefined {
  return Object(error)[MARK];
}

/** The fault that excuses `error` in a request that has these as its `own`, if there is one. */
export function faultOf(error: unknown, ...own: unknown[]): Fault | undefined {
  const mark = markOf(error);
  if (mark && (mark.owner === undefined || own.includes(mark.owner))) return mark.fault;
}
