/**
 * The async context records which server, and which request, started the code that is running. A
 * callback runs in the context of its caller, which may be another request, so the context is only
 * a hint. It is used where no request can be looked up: to find the server that a new socket or an
 * unhandled rejection belongs to, and to choose among requests that have the same value.
 */

import { AsyncLocalStorage } from "node:async_hooks";
import type { Logger } from "./log.ts";

/** The part of a server's `HandlerScope` that lower layers need. They cannot import the class. */
export interface Scope {
  readonly logger: Logger;
}

/**
 * The value stored in the async context. While a request with a deadline is served, it
 * is the request's `RequestRecord`, which implements this interface.
 */
export interface Context {
  readonly scope: Scope;
}

const storage = new AsyncLocalStorage<Context>();

export function runIn<T>(context: Context, work: () => T): T {
  return storage.run(context, work);
}

export function currentContext(): Context | undefined {
  return storage.getStore();
}
