import { EAGAIN } from "../native/libc.ts";
import type { RawSocket } from "../native/raw_socket.ts";
import type { UnixAddress } from "../runtime/address.ts";
import { ignore } from "../runtime/promises.ts";
import { nextIteration, now, sleep } from "../runtime/timing.ts";
import type { PortablePackets } from "./packets.ts";

/** A client that has read nothing for this long has stopped. */
const STALL_MILLISECONDS = 1000;
/** No event says that a client has read, so a send tries again, at most this far apart. */
const LONGEST_PAUSE_MILLISECONDS = 10;
/** With more clients that have stopped, all are forgotten, and each is waited for again. */
const MOST_STALLED = 1024;
/** Deno opens nothing under `/dev`, `/proc` or `/sys` without `-A`. These paths lie elsewhere. */
const ORDINARY_PATH = /^\0|^(?!\/(dev|proc|sys)\b)(\/[^/.][^/]*)+$/;

/**
 * Sends on a Unix datagram socket through libc, so that a client which does not read holds up no
 * other. Each client's datagrams keep their order.
 *
 * The kernel refuses a send when the client has 11 unread, unless it has connected. It also refuses
 * every send when the unread ones of all clients fill the server's send buffer, and it does not say
 * whose they are. So the buffer is doubled, and its upper half is given out one datagram at a time:
 * if the total does not fall back after one, its client has stopped.
 */
export class UnixOutbox {
  readonly #raw: RawSocket;
  readonly #portable: PortablePackets;
  readonly #active: () => boolean;
  readonly #half: number;
  /** The last send of each client that has some waiting. */
  readonly #queues = new Map<string, Promise<unknown>>();
  readonly #stalled = new Set<string>();
  /** The unread total when the last client was found deaf. Below it, one of them has read. */
  #floor = 0;
  /** The datagram in the upper half that has yet to be read, and the total before it. */
  #probe: { path: string; unread: number; since: number } | undefined;

  constructor(raw: RawSocket, portable: PortablePackets, active: () => boolean) {
    this.#raw = raw;
    this.#portable = portable;
    this.#active = active;
    // The kernel doubles what it is given.
    raw.set("SO_SNDBUF", raw.get("SO_SNDBUF"));
    this.#half = raw.get("SO_SNDBUF") / 2;
  }

  send(bytes: Uint8Array, to: UnixAddress): number | Promise<number> {
    const ahead = this.#queues.get(to.path);
    const outcome = ahead ? undefined : this.#attempt(bytes, to);
    if (typeof outcome === "number") return outcome;
    const sent = outcome ?? this.#keepTrying(bytes, to, ahead);
    const last: Promise<unknown> = sent.catch(ignore)
      .then(() => this.#queues.get(to.path) === last && this.#queues.delete(to.path));
    this.#queues.set(to.path, last);
    return sent;
  }

  async #keepTrying(bytes: Uint8Array, to: UnixAddress, ahead?: Promise<unknown>): Promise<number> {
    await ahead;
    for (let since = now();;) {
      const outcome = this.#attempt(bytes, to);
      if (outcome !== undefined) return outcome;
      // Time spent behind another client's trial is not this client's fault.
      if (this.#probe) since = Math.max(since, this.#probe.since);
      const waited = now() - since;
      if (!this.#probe && waited > STALL_MILLISECONDS) this.#markStalled(to.path);
      if (this.#stalled.has(to.path)) {
        throw new Deno.errors.TimedOut("the client has stopped reading");
      }
      const pause = Math.min(waited / 4, LONGEST_PAUSE_MILLISECONDS);
      await (waited < 1 ? nextIteration() : sleep(pause / 1000));
    }
  }

  /** Gives `undefined` if there is no room for the datagram yet. */
  #attempt(bytes: Uint8Array, to: UnixAddress): number | Promise<number> | undefined {
    if (!this.#active() || !mayOpen(to.path)) return this.#portable.send(bytes, to);
    // Taken before the send, since a client may have read its datagram by the time that returns.
    const unread = this.#checkUnread();
    const halfFull = unread >= this.#half;
    if (halfFull && (this.#probe || this.#stalled.has(to.path))) return;
    const errno = this.#raw.send(bytes, to);
    if (errno === EAGAIN) return;
    if (errno !== 0) return this.#portable.send(bytes, to);
    this.#stalled.delete(to.path);
    if (halfFull) this.#probe = { path: to.path, unread, since: now() };
    return bytes.length;
  }

  /** Draws what conclusions it can from the unread total, and gives it. */
  #checkUnread(): number {
    const { unread } = this.#raw;
    if (unread < this.#floor) {
      this.#stalled.clear();
      this.#floor = 0;
    }
    const probe = this.#probe;
    if (probe && unread > probe.unread) {
      if (now() - probe.since <= STALL_MILLISECONDS) return unread;
      this.#markStalled(probe.path);
    }
    this.#probe = undefined;
    return unread;
  }

  #markStalled(path: string): void {
    if (this.#stalled.size === MOST_STALLED) this.#stalled.clear();
    this.#stalled.add(path);
    this.#floor = this.#raw.unread;
  }
}

function mayOpen(path: string): boolean {
  try {
    return ORDINARY_PATH.test(path) || Boolean(Deno.lstatSync(path));
  } catch {
    return false;
  }
}
