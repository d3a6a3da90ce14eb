import { show } from "../servers/runtime/rules.ts";
import type { HandlerServer } from "./base_request_handler.ts";

/**
 * The methods of `Server`, each changed to return a promise. `then` and `toJSON` are left out,
 * because `await` and `JSON.stringify` would call them implicitly.
 */
export type Remote<Server> = {
  readonly [
    Name in keyof Server & string as Server[Name] extends (...args: never[]) => unknown
      ? Exclude<Name, "then" | "toJSON">
      : never
  ]: Server[Name] extends (...args: infer Args) => infer Result
    ? (...args: Args) => Promise<Awaited<Result>>
    : never;
};

/**
 * Returns a typed proxy through which a handler can call its server's methods, whether the handler
 * runs in the server's own thread, a Worker or a child process. Each call goes through
 * `server.call()`, so in a Worker or a child process the arguments and the result are copied.
 *
 * @example
 * ```ts
 * import { remote, StreamRequestHandler, ThreadingTCPServer } from "@socketserver/core";
 *
 * export class Counter extends ThreadingTCPServer {
 *   #total = 0;
 *
 *   add(amount: number): number {
 *     return this.#total += amount;
 *   }
 * }
 *
 * export class Visit extends StreamRequestHandler {
 *   override async handle(): Promise<void> {
 *     const total = await remote<Counter>(this.server).add(1);
 *     await this.wfile.write(`You are visitor ${total}\n`);
 *   }
 * }
 * ```
 *
 * @throws {TypeError} If `server` is not a server.
 */
export function remote<Server extends object>(server: Pick<HandlerServer, "call">): Remote<Server> {
  if (typeof server?.call !== "function" || typeof server === "function") {
    throw new TypeError(`Cannot call the methods of ${show(server)}: pass this.server`);
  }
  return new Proxy({} as Remote<Server>, {
    get: (target, name) =>
      isImplicit(name)
        ? Reflect.get(target, name)
        : (...args: unknown[]) => server.call(name as string, ...args),
  });
}

/**
 * Whether JavaScript may look up the property `name` implicitly, as `await` does with `then` and
 * `JSON.stringify` with `toJSON`. Every symbol and every member of `Object.prototype` counts too. A
 * proxy must not treat such a name as a method of the server, or those lookups would cause calls
 * that nobody asked for.
 */
export function isImplicit(name: string | symbol): boolean {
  return typeof name === "symbol" || name === "then" || name === "toJSON" ||
    name in Object.prototype;
}
