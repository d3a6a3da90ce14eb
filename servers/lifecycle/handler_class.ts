import type { SocketType } from "../runtime/address.ts";
import { show } from "../runtime/rules.ts";
import { checkMembers } from "../settings/settings.ts";
import { checkSpelling, HANDLER_SPELLINGS } from "../settings/spelling.ts";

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
  checkMembers(Handler, Handler, HANDLER_SPELLINGS);
  checkSpelling(Handler.prototype, Handler.name, HANDLER_SPELLINGS);
}
