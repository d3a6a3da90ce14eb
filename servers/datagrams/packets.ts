import type { Arrival } from "../native/batch.ts";
import type { Address } from "../runtime/address.ts";
import type { Referenced } from "../sockets/prefetcher.ts";

export type { Arrival };

/** A way to move datagrams. What needed no waiting may come with no promise. */
export interface Packets extends Referenced {
  readonly addr: Address;
  /** A Unix datagram of over `most` bytes may be cut short. */
  receive(most: number): Arrival | Promise<Arrival>;
  send(bytes: Uint8Array, address: Address): number | Promise<number>;
  close(): void | Promise<void>;
}

/** Packets that go through Deno's own calls. */
export interface PortablePackets extends Packets {
  /** Whether the socket's queue holds something that only this class knows to leave out. */
  readonly expectsToken?: boolean;
  /** Waits for one datagram, and reads none beyond it. */
  receiveOne(most: number): Promise<Arrival>;
  send(bytes: Uint8Array, address: Address): Promise<number>;
}

/**
 * No UDP datagram is as long as this. With less room, Windows would fail the receive of a long one
 * and not say who sent it.
 */
export const UDP_ROOM = 65536;

/** A datagram is cut to its buffer without a word. The spare byte shows when it has been. */
export function roomFor(most: number): number {
  return Math.max(most + 1, UDP_ROOM);
}
