import { isImplicit } from "../../handlers/remote.ts";
import { BusyMap } from "../../servers/runtime/busy_map.ts";
import { type FrameType, nextId } from "./frames.ts";
import type { Link } from "./link.ts";

/**
 * The most calls that may be waiting for a reply, which bounds their memory. In practice, only a
 * handler that does not await its calls reaches this number.
 */
const MOST_CALLS = 65_536;

/**
 * The calls that a Worker or child process has made to the server, and that await a reply. A call
 * asks the server either to run one of its methods or to send a datagram.
 */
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

  /** Removes and returns the pending call with this id, so that the caller can settle it. */
  take(id: number): PromiseWithResolvers<unknown> {
    const call = this.#waiting.get(id)!;
    this.#waiting.delete(id);
    return call;
  }
}

/** What a handler in a Worker or child gets as `this.server`, in place of the real server. */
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

/**
 * Creates a {@linkcode ServerStandIn}. Setting any property throws, because the change would never
 * reach the real server. Reading a property that the interface lacks throws too. The exceptions are
 * the properties that JavaScript may read implicitly, as `await` reads `then`: symbols, members of
 * `Object.prototype`, `then` and `toJSON`.
 */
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
