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

  ask(type: FrameType, value: unknown, bytes?: Uint8Array): Promise<unknown> {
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
