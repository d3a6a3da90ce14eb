/**
 * The async context says which server, and which request, started the code that is running. A
 * callback gets the context of whoever calls it, so the context is only a hint. It is used where
 * there is no request to look up: for a new socket, for an unhandled rejection, and to choose among
 * requests that are equal.
 */

import { AsyncLocalStorage } from "node:async_hooks";
import type { Logger } from "./log.ts";

/** A server's `HandlerScope`, as the layers below it see it. */
export interface Scope {
  readonly logger: Logger;
}

/** A request's `RequestRecord` is a context too. */
export interface Context {
  readonly scope: Scope;
  /** The connection of the request that is being served, if there is one. */
  readonly connection?: object;
}

const storage = new AsyncLocalStorage<Context>();

export function runIn<T>(context: Context, work: () => T): T {
  return storage.run(context, work);
}

export function currentContext(): Context | undefined {
  return storage.getStore();
}
