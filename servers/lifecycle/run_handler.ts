import type { SocketType } from "../runtime/address.ts";
import { faultOf, survive } from "../runtime/faults.ts";
import { show } from "../runtime/rules.ts";
import { checkMembers } from "../settings/settings.ts";
import { checkSpelling } from "../settings/spelling.ts";
import { connectionOf } from "../streams/wrapped.ts";
import { Deadline } from "./deadline.ts";
import { HandlerSignals } from "./handler_signals.ts";

/** An instance of a handler class. */
export interface Handler {
  /** Runs first. */
  setup(): void | Promise<void>;
  /** Serves the request. */
  handle(): void | Promise<void>;
  /** Runs last. */
  finish(): void | Promise<void>;
}

/**
 * Only its type is used. TypeScript compares the parameters of a class's constructor both ways,
 * which lets a `HandlerClass` of no particular request be passed on to any server.
 * @internal
 */
export declare class HandlerShape<Request> implements Handler {
  /** Makes the handler of one request. */
  constructor(request: Request, clientAddress: never, server: never, ...more: never[]);
  /** Runs first. */
  setup(): void | Promise<void>;
  /** Serves the request. */
  handle(): void | Promise<void>;
  /** Runs last. */
  finish(): void | Promise<void>;
}

/** @internal */
export type HandlerConstructor<Request> = typeof HandlerShape<Request>;

/** A class whose instances each handle one request: a subclass of `BaseRequestHandler`. */
export interface HandlerClass<Request = never> extends HandlerConstructor<Request> {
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
const checked = new WeakSet<object>();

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
 */
export function runHandler(handler: Handler): Promise<void> {
  return runSteps(handler);
}

export async function runSteps(handler: Handler): Promise<void> {
  if (typeof handler?.handle !== "function") {
    throw new TypeError(`Cannot run ${show(handler)}: it must be an instance of a handler class`);
  }
  const { request, clientAddress, server } = handler as Handler & Served;
  const signals = HandlerSignals.of(server);
  Deadline.of(request, clientAddress)?.expired.then((error) => signals.abortOne(handler, error));
  try {
    if (!checked.has(handler.constructor)) {
      checkMembers(handler, handler.constructor);
      checked.add(handler.constructor);
      addEventListener("unhandledrejection", survive);
    }
    // Here and in the server, a hook that gave no promise is not awaited: that would cost one.
    let pending = handler.setup();
    if (pending) await pending;
    try {
      pending = handler.handle();
      if (pending) await pending;
    } catch (error) {
      await finishAfter(error, handler, request);
      throw error;
    }
    pending = handler.finish();
    if (pending) await pending;
  } finally {
    signals.release(handler);
  }
}

/** Runs `finish` after `handle` threw, and throws both errors if it fails too. */
async function finishAfter(first: unknown, handler: Handler, request: unknown): Promise<void> {
  try {
    await handler.finish();
  } catch (second) {
    if (second !== first && !faultOf(second, connectionOf(request))) {
      throw new AggregateError([first, second], "Both handle() and finish() threw");
    }
  }
}
