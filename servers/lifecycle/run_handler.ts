import { currentContext, runIn } from "../runtime/context.ts";
import { faultOf } from "../runtime/faults.ts";
import { show } from "../runtime/rules.ts";
import { checkMembers } from "../settings/settings.ts";
import { HANDLER_SPELLINGS } from "../settings/spelling.ts";
import type { Connection } from "../streams/connection.ts";
import type { Handler } from "./handler_class.ts";
import { HandlerScope, HandlerSignal } from "./handler_scope.ts";
import { connectionOf, Lifecycle } from "./lifecycle.ts";
import type { RequestRecord } from "./request_record.ts";

/** What `BaseRequestHandler` keeps of its arguments. */
interface HandlerFields {
  readonly request: unknown;
  readonly clientAddress: unknown;
  readonly server: object;
}

/**
 * Takes a handler through `setup`, `handle` and `finish`, and rejects as it does. It leaves the
 * request open. Use it in a unit test, or in a `finishRequest` that makes the handler itself.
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
 * @throws What the handler throws, or an `AggregateError` if both `handle` and `finish` do.
 */
export function runHandler(handler: Handler): Promise<void> {
  if (typeof handler?.handle !== "function") {
    const message = `Cannot run ${show(handler)}: it must be an instance of a handler class`;
    return Promise.reject(new TypeError(message));
  }
  const { request, clientAddress, server } = handler as Handler & HandlerFields;
  let record: RequestRecord | undefined;
  try {
    record = Lifecycle.find(server)?.requests.startHandler(request, clientAddress);
  } catch (error) {
    return Promise.reject(error);
  }
  record?.deadline?.expired.then((error) => HandlerSignal.of(handler)?.abort(error));
  const connection = connectionOf(server, request, clientAddress);
  const known = HandlerScope.of(server);
  const scope = known ?? new HandlerScope({ logger: console });
  if (!known) scope.close();
  // A hook's queue may have called this from the context of another request.
  const current = currentContext();
  const fits = record
    ? current === record
    : current?.scope === scope && current.connection === connection;
  if (fits) return runSteps(handler, scope, connection);
  return runIn(record ?? { scope, connection }, () => runSteps(handler, scope, connection));
}

/** Runs the hooks of a handler whose request is, or wraps, `connection`. */
export async function runSteps(
  handler: Handler,
  scope: HandlerScope,
  connection: Connection | undefined,
): Promise<void> {
  const { checked } = scope;
  scope.enter();
  try {
    if (!checked.has(handler.constructor)) {
      checkMembers(handler, handler.constructor, HANDLER_SPELLINGS);
      checked.add(handler.constructor);
    }
    // Here and in the server, a hook that gave no promise is not awaited: that would cost one.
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
  } finally {
    HandlerSignal.of(handler)?.end();
    scope.leave();
  }
}

/** Runs `finish` after `handle` threw, and throws both errors if it fails too. */
async function finishAfter(first: unknown, handler: Handler, connection: unknown): Promise<void> {
  try {
    await handler.finish();
  } catch (second) {
    if (second !== first && !faultOf(second, connection)) {
      throw new AggregateError([first, second], "Both handle() and finish() threw");
    }
  }
}
