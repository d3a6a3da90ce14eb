/** What a handler in a Worker or a child has as `this.server`. */

import { isImplicit } from "../../handlers/remote.ts";

export interface ServerStandIn {
  serverAddress: unknown;
  shutdown(): Promise<void>;
  call(name: string, ...args: unknown[]): Promise<unknown>;
}

function refuse(name: string): never {
  throw new TypeError(
    `Cannot use server.${name} from a Worker or a child: the server lives elsewhere. ` +
      'Give it a method, and use `await this.server.call("method", ...args)` or `remote()`',
  );
}

/** Makes a stand-in that refuses other properties, where a copy would lose changes in silence. */
export function createStandIn(
  serverAddress: unknown,
  call: ServerStandIn["call"],
): ServerStandIn {
  const members: ServerStandIn = {
    serverAddress,
    call,
    shutdown: async () => void await call("shutdown"),
  };
  return new Proxy(members, {
    get: (target, name) =>
      name in target || isImplicit(name) ? Reflect.get(target, name) : refuse(String(name)),
    set: (_, name) => refuse(String(name)),
  });
}
