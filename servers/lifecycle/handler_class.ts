import type { SocketType } from "../runtime/address.ts";
import { show } from "../runtime/rules.ts";
import { checkMembers } from "../settings/settings.ts";
import { checkSpelling, HANDLER_SPELLINGS } from "../settings/spelling.ts";

/** An instance of a handler class. */
export interface Handler {
  /** Prepares the handler. It runs before `handle`. */
  setup(): void | Promise<void>;
  /** Serves the request. */
  handle(): void | Promise<void>;
  /** Cleans up. It runs after `handle`, even if `handle` has thrown. */
  finish(): void | Promise<void>;
}

/**
 * A class that is declared only for the type of its constructor. TypeScript compares the parameters
 * of a class's constructor bivariantly, so a value of type `HandlerClass<never>`, which is what a
 * bare `HandlerClass` means, can be passed to any server. A plain `new (...) => Handler` type would
 * not allow that.
 *
 * @internal
 */
export declare class HandlerShape<Request> implements Handler {
  /** Makes the handler of one request. */
  constructor(request: Request, clientAddress: never, server: never, ...more: never[]);
  /** Prepares the handler. It runs before `handle`. */
  setup(): void | Promise<void>;
  /** Serves the request. */
  handle(): void | Promise<void>;
  /** Cleans up. It runs after `handle`, even if `handle` has thrown. */
  finish(): void | Promise<void>;
}

/** @internal */
export type HandlerConstructor<Request> = typeof HandlerShape<Request>;

/** A class whose instances each handle one request: a subclass of `BaseRequestHandler`. */
export interface HandlerClass<Request = never> extends HandlerConstructor<Request> {
  /**
   * The URL of the module that exports the class, so that Workers and child processes can import
   * the class.
   */
  readonly module?: string;
  /** The socket type that the server must have. If it is absent, the class suits any server. */
  readonly socketType?: SocketType;
}

/**
 * Throws unless `Handler` is a handler class with valid settings. It also throws if a member has
 * Python's spelling, such as `client_address` for `clientAddress`, because the library would ignore
 * that member.
 */
export function checkHandlerClass(Handler: HandlerClass): void {
  if (typeof Handler !== "function" || typeof Handler.prototype?.handle !== "function") {
    throw new TypeError(
      `Cannot use ${show(Handler)} as a handler: it must be a subclass of BaseRequestHandler`,
    );
  }
  checkMembers(Handler, Handler, HANDLER_SPELLINGS);
  checkSpelling(Handler.prototype, Handler.name, HANDLER_SPELLINGS);
}
