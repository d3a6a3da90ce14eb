import { isServing } from "../runtime/context.ts";
import { faultOf } from "../runtime/faults.ts";
import { show } from "../runtime/rules.ts";
import { checkMembers } from "../settings/settings.ts";
import { connectionOf } from "../streams/wrapped.ts";
import type { Handler } from "./handler_class.ts";
import { HandlerScope } from "./handler_scope.ts";
import { HandlerSignal } from "./handler_signal.ts";
import { deadlineOf } from "./in_time.ts";

/** What `BaseRequestHandler` keeps of its arguments. */
interface Served {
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
  const { request, clientAddress, server } = handler as Handler & Served;
  deadlineOf(server, request, clientAddress)?.expired
    .then((error) => HandlerSignal.of(handler)?.abort(error));
  const scope = HandlerScope.of(server);
  if (scope && isServing()) return runSteps(handler, scope);
  if (scope) return scope.run(server, () => runSteps(handler, scope));
  const own = new HandlerScope({});
  return own.run(server, () => runSteps(handler, own)).finally(() => void own.close());
}

export async function runSteps(handler: Handler, { checked }: HandlerScope): Promise<void> {
  try {
    if (!checked.has(handler.constructor)) {
      checkMembers(handler, handler.constructor);
      checked.add(handler.constructor);
    }
    // Here and in the server, a hook that gave no promise is not awaited: that would cost one.
    let pending = handler.setup();
    if (pending) await pending;
    try {
      pending = handler.handle();
      if (pending) await pending;
    } catch (error) {
      await finishAfter(error, handler as Handler & Served);
      throw error;
    }
    pending = handler.finish();
    if (pending) await pending;
  } finally {
    HandlerSignal.of(handler)?.end();
  }
}

/** Runs `finish` after `handle` threw, and throws both errors if it fails too. */
async function finishAfter(first: unknown, handler: Handler & Served): Promise<void> {
  try {
    await handler.finish();
  } catch (second) {
    if (second !== first && !faultOf(second, connectionOf(handler.request))) {
      throw new AggregateError([first, second], "Both handle() and finish() threw");
    }
  }
}
