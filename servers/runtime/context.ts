/**
 * Tells code on whose behalf it runs. Hooks pass on nothing but a request and an address, and two
 * requests may be equal, so all else travels with the calls and awaits themselves.
 */

import { AsyncLocalStorage } from "node:async_hooks";
import type { Deadline } from "./deadline.ts";

/** A server at work. Only a request with a deadline has a context of its own. */
export interface Context {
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

export function currentContext(): Context | undefined {
  return storage.getStore();
}
