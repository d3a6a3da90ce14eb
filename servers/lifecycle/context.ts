/**
 * Tells code on whose behalf it runs. Hooks pass on nothing but a request and an address, and two
 * requests may be equal, so all else travels with the calls and awaits themselves.
 */

import { AsyncLocalStorage } from "node:async_hooks";
import type { Deadline } from "../runtime/deadline.ts";
import { connectionOf } from "../streams/wrapped.ts";

/** A server at work. Only a request with a deadline has a context of its own. */
interface Context {
  readonly server: unknown;
  readonly request?: unknown;
  readonly clientAddress?: unknown;
  readonly deadline?: Deadline;
}

const storage = new AsyncLocalStorage<Context>();

export function runIn<T>(context: Context, work: () => T): T {
  return storage.run(context, work);
}

/** Whether the caller was started by a server's hook or handler. */
export function isServing(): boolean {
  return storage.getStore() !== undefined;
}

/** The deadline of the request that a hook has passed on, perhaps in a wrapper. */
export function deadlineOf(
  server: unknown,
  request: unknown,
  clientAddress: unknown,
): Deadline | undefined {
  const own = connectionOf(request)?.deadlineOfRequest;
  const context = storage.getStore();
  if (own || !context?.deadline || context.server !== server) return own;
  // A hook with a queue of its own may start one request from within another.
  const same = context.request === request || context.clientAddress === clientAddress;
  return same ? context.deadline : undefined;
}
