import type { SocketType } from "../runtime/address.ts";
import { HandlerSignals } from "./handler_signals.ts";
import { show } from "../runtime/rules.ts";
import { checkMembers } from "../settings/settings.ts";
import { faultOf } from "../runtime/faults.ts";
import { checkSpelling } from "../settings/spelling.ts";

/** A class whose instances each handle one request: a subclass of `BaseRequestHandler`. */
export interface HandlerClass<Request = never> {
  /** Makes the handler of one request. */
  new (request: Request, clientAddress: never, server: never): {
    setup(): void | Promise<void>;
    handle(): void | Promise<void>;
    finish(): void | Promise<void>;
  };
  /** The URL of the module that exports the class, for Workers and children. */
  readonly module?: string;
  /** The kind of server that the class needs, if it needs one kind. */
  readonly socketType?: SocketType;
}

/** Throws unless `Handler` is a handler class with nothing misspelled and sound settings. */
export function checkHandlerClass(Handler: HandlerClass): void {
  if (typeof Handler !== "function" || typeof Handler.prototype?.handle !== "function") {
    throw new TypeError(
      `Cannot use ${show(Handler)} as a handler: it must be a subclass of BaseRequestHandler`,
    );
  }
  checkMembers(Handler, Handler);
  checkSpelling(Handler.prototype, Handler.name);
}

/** Classes of which one instance has been checked, since only an instance shows its fields. */
const checked = new WeakSet<HandlerClass>();

/**
 * Takes one request through `setup`, `handle` and `finish`, wherever the handler runs. Here and in
 * the server, a hook that gave no promise is not awaited: each await costs every request a promise.
 */
export async function runHandler<Request>(
  Handler: HandlerClass<Request>,
  request: Request,
  clientAddress: unknown,
  server: object,
): Promise<void> {
  const handler = new Handler(request, clientAddress as never, server as never);
  try {
    if (!checked.has(Handler)) {
      checkMembers(handler, Handler);
      checked.add(Handler);
    }
    let pending = handler.setup();
    if (pending) await pending;
    try {
      pending = handler.handle();
      if (pending) await pending;
    } catch (error) {
      await finishAfter(error, handler);
      throw error;
    }
    pending = handler.finish();
    if (pending) await pending;
  } finally {
    HandlerSignals.of(server).release(handler);
  }
}

/** Runs `finish` after `handle` threw, and throws both errors if it fails too. */
async function finishAfter(first: unknown, handler: InstanceType<HandlerClass>): Promise<void> {
  try {
    await handler.finish();
  } catch (second) {
    if (second !== first && !faultOf(second)) {
      throw new AggregateError([first, second], "Both handle() and finish() threw");
    }
  }
}
