import { isImplicit } from "../../handlers/remote.ts";
import { BusyMap } from "../../servers/runtime/busy_map.ts";
import { type FrameType, nextId } from "./frames.ts";
import type { Link } from "./link.ts";

/** Only calls that nobody awaits can pile up this far. */
const MOST_CALLS = 65_536;

/** What a runner has asked of the server, and is waiting to hear. */
export class Calls {
  readonly #link: Link;
  readonly #waiting = new BusyMap<number, PromiseWithResolvers<unknown>>();
  #lastId = 0;

  constructor(link: Link) {
    this.#link = link;
  }

  send(type: FrameType, value: unknown, bytes?: Uint8Array): Promise<unknown> {
    if (this.#waiting.size >= MOST_CALLS) {
      throw new RangeError(`Cannot call the server: ${MOST_CALLS} calls are waiting. Await each`);
    }
    const id = this.#lastId = nextId(this.#lastId, this.#waiting);
    this.#link.send(type, id, value, bytes);
    const call = Promise.withResolvers<unknown>();
    this.#waiting.set(id, call);
    return call.promise;
  }

  /** Gives the call that an answer is for. */
  take(id: number): PromiseWithResolvers<unknown> {
    const call = this.#waiting.get(id)!;
    this.#waiting.delete(id);
    return call;
  }
}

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
