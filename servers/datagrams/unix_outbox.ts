import { EAGAIN } from "../native/libc.ts";
import type { RawSocket } from "../native/raw_socket.ts";
import type { UnixAddress } from "../runtime/address.ts";
import { ignore } from "../runtime/promises.ts";
import { nextIteration, now, sleep } from "../runtime/timing.ts";
import type { PortablePackets } from "./packets.ts";

/** A client that reads nothing for this long counts as stalled. */
const STALL_MILLISECONDS = 1000;
/**
 * The longest pause between attempts to send. A send has to poll, because no event reports that a
 * client has read.
 */
const LONGEST_PAUSE_MILLISECONDS = 10;
/**
 * The most clients that `#stalled` remembers. When one more stalls, `#stalled` is cleared, and the
 * forgotten clients have to time out again before they count as stalled.
 */
const MOST_STALLED = 1024;
/**
 * Matches the socket addresses that need no check by Deno: abstract names, and absolute paths
 * outside `/dev`, `/proc` and `/sys` in which no component is empty or starts with a dot. Deno
 * refuses those three directories without `--allow-all`, and sending through libc must not bypass
 * that rule. `mayOpen` has Deno check any path that does not match.
 */
const ORDINARY_PATH = /^\0|^(?!\/(dev|proc|sys)\b)(\/[^/.][^/]*)+$/;

/**
 * Sends on a Unix datagram socket through libc, so that a client which does not read cannot block
 * the replies to other clients. Each client's datagrams keep their order.
 *
 * The kernel refuses a send to a client that has too many unread datagrams (11 by default), unless
 * that client's socket is connected to the server. It also refuses every send once the unread
 * datagrams of all clients fill the server's send buffer, and it reports only their total size, not
 * whose they are.
 *
 * So this class doubles the send buffer, and uses the extra half to find out which clients do not
 * read. Once the buffer is half full, the class sends only one datagram at a time, called the
 * probe. If the unread total does not fall back to its value before the probe within
 * `STALL_MILLISECONDS`, the probe's recipient counts as stalled. A client also counts as stalled if
 * the kernel keeps refusing a send to it for that long. A send to a stalled client fails instead of
 * waiting for room.
 */
export class UnixOutbox {
  readonly #raw: RawSocket;
  readonly #portable: PortablePackets;
  readonly #active: () => boolean;
  /** Half the size of the doubled send buffer, in bytes. */
  readonly #half: number;
  /** For each client path with pending sends, a promise that resolves when the last has settled. */
  readonly #queues = new Map<string, Promise<unknown>>();
  readonly #stalled = new Set<string>();
  /**
   * The unread total when a client was last marked as stalled. If the total falls below this
   * value, a stalled client may have started to read again. The kernel does not say which client
   * has read, so all of `#stalled` is cleared.
   */
  #floor = 0;
  /**
   * The probe that is still unread: its recipient, the unread total before it, and its send time.
   */
  #probe: { path: string; unread: number; since: number } | undefined;

  constructor(raw: RawSocket, portable: PortablePackets, active: () => boolean) {
    this.#raw = raw;
    this.#portable = portable;
    this.#active = active;
    // The kernel doubles the value that is set, so setting the current size doubles the buffer.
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
      // While a probe is unread, this send may be held up by another client. So this client's
      // timeout is not checked meanwhile, and counts from no earlier than when that probe was sent.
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

  /** Tries once to send. Returns `undefined` if there is no room for the datagram yet. */
  #attempt(bytes: Uint8Array, to: UnixAddress): number | Promise<number> | undefined {
    if (!this.#active() || !mayOpen(to.path)) return this.#portable.send(bytes, to);
    // A probe needs the unread total without its own datagram. That total has to be measured before
    // the send, because afterwards there is no telling whether the client has read the datagram.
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

  /**
   * Returns the unread total, after using it to update `#stalled` and `#probe`. The probe ends once
   * it has been read, or once it has timed out, which marks its recipient as stalled.
   */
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
