/**
 * Tells the errors of a client's connection from the program's own. Their classes cannot: a
 * `ConnectionReset` may as well come from the handler's database, and that deserves a stack.
 */

import type { Scope } from "./context.ts";
import { messageOf } from "./log.ts";

/** `expected` is a hang-up, worth no log line. `client` is misconduct, worth one line. */
export type Fault = "expected" | "client";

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
export function markFault<T>(fault: Fault, error: T, owner?: Owner): T {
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

export function timedOut(action: string, seconds: number | null): Error {
  return new Deno.errors.TimedOut(`Cannot ${action}: timed out after ${seconds} s`);
}

/** Gives one of Deno's errors a better message, and keeps its class and its code. */
export function reword(error: Error, message: string): void {
  error.stack = error.stack?.replace(error.message, () => message);
  error.message = message;
}

const PEER = / \(connection with .*\)$/;

/** Has the message of `error` say which connection failed, unless it does already. */
export function namePeer<T>(error: T, peer: string): T {
  if (error instanceof Error && !PEER.test(error.message)) {
    // The stack takes this up when it is first read. Reading it here would slow every hang-up.
    Reflect.set(error, "message", `${error.message} (connection with ${peer})`);
  }
  return error;
}

/** The message of `error` for a line that names the peer itself. */
export function messageWithoutPeer(error: unknown): string {
  return messageOf(error).replace(PEER, "");
}
