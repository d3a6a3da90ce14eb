import { messageOf } from "./log.ts";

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
