/**
 * Marks errors that are not bugs in the program, such as those that a client caused. An error's
 * class is not enough to tell: a `ConnectionReset` could also come from the handler's database
 * connection, and that error should be logged with its stack.
 */

import type { Scope } from "./context.ts";
import { messageOf } from "./log.ts";

/**
 * How a marked error is logged. "expected" is a normal event, such as a hang-up, and is not logged.
 * "client" is any other failure that is not a bug, such as a timeout or an over-long line, and is
 * logged as a one-line warning.
 */
export type Fault = "expected" | "client";

/** Where an error came from: a connection, a listener, or the path of a Unix datagram's sender. */
export type Owner = string | {
  /**
   * The scope of the server whose hook or handler created the socket, if there is such a server.
   */
  readonly scope: Scope | undefined;
};

interface Mark {
  readonly fault: Fault;
  /**
   * The source of the error. If it is `undefined`, the mark applies in whichever request fails with
   * the error.
   */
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

/** Marks `error` as not being a bug in the program, and returns `error`. */
export function markFault<T>(fault: Fault, error: T, owner?: Owner): T {
  Reflect.defineProperty(Object(error), MARK, { value: { fault, owner }, configurable: true });
  return error;
}

export function markOf(error: unknown): Mark | undefined {
  return Object(error)[MARK];
}

/**
 * Returns the fault that `error` is marked with, if the mark applies to a given request. `own`
 * identifies that request's client: by its connection or, for a Unix datagram, by the sender's
 * path. A mark applies if it has no owner, or if its owner is in `own`. A result of `undefined`
 * means that the error counts as a bug in the program.
 */
export function faultOf(error: unknown, ...own: unknown[]): Fault | undefined {
  const mark = markOf(error);
  if (mark && (mark.owner === undefined || own.includes(mark.owner))) return mark.fault;
}

export function timedOut(action: string, seconds: number | null): Error {
  return new Deno.errors.TimedOut(`Cannot ${action}: timed out after ${seconds} s`);
}

/** Replaces the message of `error`, in its stack too. The error keeps its class and its `code`. */
export function reword(error: Error, message: string): void {
  error.stack = error.stack?.replace(error.message, () => message);
  error.message = message;
}

/** Matches the suffix that {@linkcode namePeer} appends to a message. */
const PEER = / \(connection with .*\)$/;

/** Appends the peer's address to the message of `error`, unless the message already has one. */
export function namePeer<T>(error: T, peer: string): T {
  if (error instanceof Error && !PEER.test(error.message)) {
    // `error.stack` is formatted when it is first read, and will then include the new message.
    // Updating the stack here would force that formatting, and slow down every hang-up.
    Reflect.set(error, "message", `${error.message} (connection with ${peer})`);
  }
  return error;
}

/**
 * Returns the message of `error` without the suffix from {@linkcode namePeer}, for a log line that
 * already names the peer.
 */
export function messageWithoutPeer(error: unknown): string {
  return messageOf(error).replace(PEER, "");
}
