import { Batch } from "../native/batch.ts";
import { isGrantedInFull } from "../native/libc.ts";
import type { RawSocket } from "../native/raw_socket.ts";
import type { Address, UnixAddress } from "../runtime/address.ts";
import { nextIteration } from "../runtime/timing.ts";
import { type Arrival, type Packets, type PortablePackets, roomFor, UDP_ROOM } from "./packets.ts";
import { UnixOutbox } from "./unix_outbox.ts";

/** Deno's calls give timers a turn now and then. A loop over these would never do so by itself. */
const CALLS_PER_YIELD = 512;

const NEEDED = ["ffi", "net"] as const;
const NEEDED_FOR_UNIX = [...NEEDED, "read", "write"] as const;

/**
 * Moves datagrams through libc, which costs half of what Deno's calls do. All that takes waiting, a
 * name look-up or an error is left to Deno, so that both paths give the same results.
 */
export class NativePackets implements Packets {
  readonly addr: Address;

  readonly #portable: PortablePackets;
  readonly #raw: RawSocket;
  /** Deno keeps these up to date, so a permission that is revoked later holds at once. */
  readonly #permissions: Deno.PermissionStatus[];
  readonly #outbox: UnixOutbox | undefined;
  #batch: Batch | undefined;
  /** The sends that Deno has in hand, which later ones must not overtake. */
  #portableSends = 0;
  #receives = 0;
  #sends = 0;
  #closed = false;

  /** Gives the native path over `portable` if the permissions allow it, or else `portable`. */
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
    this.addr = portable.addr;
    this.#portable = portable;
    this.#raw = raw;
    this.#permissions = permissions;
    if ("path" in this.addr) this.#outbox = new UnixOutbox(raw, portable, () => this.active);
  }

  /** libc checks no permission, so it is used only while Deno would refuse nothing. */
  get active(): boolean {
    return !this.#closed && this.#permissions.every(isGrantedInFull);
  }

  receive(most: number): Arrival | Promise<Arrival> {
    if (++this.#receives % CALLS_PER_YIELD === 0) {
      return nextIteration().then(() => this.receive(most));
    }
    let batch = this.#batch;
    if ((!batch || batch.empty) && this.active && !this.#portable.expectsToken) {
      const room = "path" in this.addr ? roomFor(most) : UDP_ROOM;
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
