import { currentContext, runIn } from "../runtime/context.ts";
import { faultOf } from "../runtime/faults.ts";
import { show } from "../runtime/rules.ts";
import { checkMembers } from "../settings/settings.ts";
import { HANDLER_SPELLINGS } from "../settings/spelling.ts";
import type { Connection } from "../streams/connection.ts";
import type { Handler } from "./handler_class.ts";
import { HandlerScope, HandlerSignal } from "./handler_scope.ts";
import { Lifecycle } from "./lifecycle.ts";
import type { RequestRecord } from "./request_record.ts";
import { unwrap } from "./request_table.ts";

/** The fields in which `BaseRequestHandler` stores its constructor's arguments. */
interface HandlerFields {
  readonly request: unknown;
  readonly clientAddress: unknown;
  readonly server: object;
}

/**
 * Calls a handler's `setup`, `handle` and `finish` in order, and rejects if one of them throws. It
 * leaves the request open. Use it in a unit test, or in a `finishRequest` that constructs the
 * handler itself.
 *
 * @example
 * ```ts
 * import { BaseServer, runHandler, socketpair, StreamRequestHandler } from "@socketserver/core";
 *
 * class Greet extends StreamRequestHandler {
 *   override handle(): Promise<void> {
 *     return this.wfile.write("hello");
 *   }
 * }
 *
 * const [client, request] = socketpair();
 * await runHandler(new Greet(request, client.localAddress, new BaseServer({}, Greet)));
 * console.log(await client.recv(100));
 * ```
 *
 * @throws What the handler throws. If `handle` and `finish` throw different errors, the two are
 * thrown as an `AggregateError`, unless the client caused the error of `finish`.
 */
export function runHandler(handler: Handler): Promise<void> {
  if (typeof handler?.handle !== "function") {
    const message = `Cannot run ${show(handler)}: it must be an instance of a handler class`;
    return Promise.reject(new TypeError(message));
  }
  const { request, clientAddress, server } = handler as Handler & HandlerFields;
  const record = Lifecycle.find(server)?.requests.recordOf(request, clientAddress);
  record?.startHandler();
  return runForRecord(handler, record);
}

/** Runs `handler` in this thread, and aborts its signal at the deadline of `record`. */
export function runForRecord(handler: Handler, record: RequestRecord | undefined): Promise<void> {
  const { request, clientAddress, server } = handler as Handler & HandlerFields;
  record?.deadline?.expired.then((error) => HandlerSignal.of(handler)?.abort(error));
  const requests = Lifecycle.find(server)?.requests;
  const connection = requests ? requests.connectionOf(request, clientAddress) : unwrap(request);
  const known = HandlerScope.of(server);
  const scope = known ?? new HandlerScope({ logger: console });
  // A mock server in a unit test has no `HandlerScope`, so the handler gets a temporary scope. That
  // scope is closed in advance, so that it removes its `unhandledrejection` listener once the
  // handler has ended.
  if (!known) scope.close();
  // A hook of the server may have put this request aside, and started its handler later from the
  // code of another request. The current async context is then that other request's, so the handler
  // has to be switched to the context of its own request. `record` serves as that context. If there
  // is no `record`, the context holds only `scope`.
  const current = currentContext();
  if (record ? current === record : current?.scope === scope) {
    return runSteps(handler, scope, connection);
  }
  return runIn(record ?? { scope }, () => runSteps(handler, scope, connection));
}

/**
 * Runs a handler's `setup`, `handle` and `finish`. `connection` is the connection behind the
 * handler's request, if there is one.
 */
export async function runSteps(
  handler: Handler,
  scope: HandlerScope,
  connection: Connection | undefined,
): Promise<void> {
  const { checked } = scope;
  scope.enter();
  if (connection) connection.served = false;
  try {
    if (!checked.has(handler.constructor)) {
      checkMembers(handler, handler.constructor, HANDLER_SPELLINGS);
      checked.add(handler.constructor);
    }
    // The result of `setup`, `handle` or `finish` is awaited only if the method returned something,
    // because every `await` costs a promise and a microtask.
    let pending = handler.setup();
    if (pending) await pending;
    try {
      pending = handler.handle();
      if (pending) await pending;
    } catch (error) {
      await finishAfter(error, handler, connection);
      throw error;
    }
    pending = handler.finish();
    if (pending) await pending;
    if (connection) connection.served = true;
  } finally {
    HandlerSignal.of(handler)?.end();
    scope.leave();
  }
}

/**
 * Runs `finish` after `handle` threw `first`. If `finish` throws a different error, and the client
 * did not cause it, both errors are thrown as an `AggregateError`.
 */
async function finishAfter(first: unknown, handler: Handler, connection: unknown): Promise<void> {
  try {
    await handler.finish();
  } catch (second) {
    if (second !== first && !faultOf(second, connection)) {
      throw new AggregateError([first, second], "Both handle() and finish() threw");
    }
  }
}
