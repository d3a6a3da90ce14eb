/**
 * The async context records which server, and which request, started the code that is running. A
 * callback that was queued for one request may be called by the code of another, and then runs in
 * that other request's context, so the context is only a hint. It is used to find the server that a
 * new socket or an unhandled rejection belongs to. It also identifies a request when the request's
 * value and address do not, because several requests share them or a hook has replaced them.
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
