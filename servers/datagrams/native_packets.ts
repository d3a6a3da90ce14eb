import { Batch } from "../native/batch.ts";
import { isGrantedInFull } from "../native/libc.ts";
import type { RawSocket } from "../native/raw_socket.ts";
import type { Address, UnixAddress } from "../runtime/address.ts";
import { nextIteration } from "../runtime/timing.ts";
import { type Arrival, type Packets, type PortablePackets, roomFor, UDP_ROOM } from "./packets.ts";
import { UnixOutbox } from "./unix_outbox.ts";

/**
 * `receive` and `send` each yield to the event loop once in this many calls. Unlike Deno's calls,
 * the libc calls never yield, so a busy loop over them would block timers and other I/O.
 */
const CALLS_PER_YIELD = 512;

const NEEDED = ["ffi", "net"] as const;
const NEEDED_FOR_UNIX = [...NEEDED, "read", "write"] as const;

/**
 * Sends and receives datagrams through libc, at half the cost of Deno's calls. An operation that
 * has to wait, needs a DNS lookup or fails is passed to `#portable`, which uses Deno's calls, so
 * that both paths have the same results and errors. The exception is a send on a Unix socket that
 * has to wait, which `#outbox` retries through libc.
 */
export class NativePackets implements Packets {
  readonly #portable: PortablePackets;
  readonly #raw: RawSocket;
  /** Deno updates these status objects, so revoking a permission later takes effect at once. */
  readonly #permissions: Deno.PermissionStatus[];
  readonly #outbox: UnixOutbox | undefined;
  #batch: Batch | undefined;
  /**
   * The number of sends pending in `#portable`. While there are any, later sends go through
   * `#portable` too, so that they do not overtake.
   */
  #portableSends = 0;
  #receives = 0;
  #sends = 0;
  #closed = false;

  /**
   * Returns a `NativePackets` that wraps `portable`. Returns `portable` itself if a permission that
   * the libc calls need is not granted in full.
   */
  static over(portable: PortablePackets, raw: RawSocket): Packets {
    const names = "path" in portable.addr ? NEEDED_FOR_UNIX : NEEDED;
    const permissions = names.map((name) => Deno.permissions.querySync({ name }));
    return permissions.every(isGrantedInFull) ? new this(portable, raw, permissions) : portable;
  }

  private constructor(
    portable: PortablePackets,
    raw: RawSocket,
    permissions: Deno.PermissionStatus[],
  ) {
    this.#portable = portable;
    this.#raw = raw;
    this.#permissions = permissions;
    if ("path" in portable.addr) this.#outbox = new UnixOutbox(raw, portable, () => this.active);
  }

  /**
   * Whether libc may be used. Its calls bypass Deno's permission checks, so they are made only
   * while the permissions are granted in full.
   */
  get active(): boolean {
    return !this.#closed && this.#permissions.every(isGrantedInFull);
  }

  receive(most: number): Arrival | Promise<Arrival> {
    if (++this.#receives % CALLS_PER_YIELD === 0) {
      return nextIteration().then(() => this.receive(most));
    }
    let batch = this.#batch;
    if ((!batch || batch.empty) && this.active && !this.#portable.expectsToken) {
      const room = "path" in this.#portable.addr ? roomFor(most) : UDP_ROOM;
      if (batch?.room !== room) batch = this.#batch = new Batch(this.#raw, room);
      batch.fill();
    }
    return !batch || batch.empty || this.#closed ? this.#portable.receiveOne(most) : batch.take();
  }

  send(bytes: Uint8Array, address: Address): number | Promise<number> {
    const sent = this.#send(bytes, address);
    if (typeof sent !== "number" || ++this.#sends % CALLS_PER_YIELD !== 0) return sent;
    return nextIteration().then(() => sent);
  }

  #send(bytes: Uint8Array, address: Address): number | Promise<number> {
    if (this.#outbox) return this.#outbox.send(bytes, address as UnixAddress);
    if (this.#portableSends === 0 && this.active && this.#raw.send(bytes, address) === 0) {
      return bytes.length;
    }
    this.#portableSends++;
    return this.#portable.send(bytes, address).finally(() => this.#portableSends--);
  }

  ref(): void {
    this.#portable.ref();
  }

  unref(): void {
    this.#portable.unref();
  }

  close(): void | Promise<void> {
    this.#closed = true;
    return this.#portable.close();
  }
}
