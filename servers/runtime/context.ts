/**
 * The async context records which server, and which request, started the code that is running. A
 * callback that was queued for one request may be called by the code of another, and then runs in
 * that other request's context, so the context is only a hint.
 *
 * The context is used to find the server that a new socket or an unhandled rejection belongs to. It
 * also helps a server's method to tell which request it was called for. The method's `request` and
 * `clientAddress` arguments are not always enough for that: several requests may have the same
 * arguments, or a user's override of the method may have passed different ones to `super`.
 */

import { AsyncLocalStorage } from "node:async_hooks";
import type { Logger } from "./log.ts";

/**
 * Stands for one server in the async context. `HandlerScope`, the state that a server's handlers
 * share, implements this interface. Low-level modules such as the sockets use the interface so that
 * they do not depend on that class.
 */
export interface Scope {
  readonly logger: Logger;
}

/**
 * The value stored in the async context. While a request that has a time limit is served, the value
 * is the server's record of that request, a `RequestRecord`, and so identifies the request too.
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
