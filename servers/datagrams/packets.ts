import type { Arrival } from "../native/batch.ts";
import type { Address } from "../runtime/address.ts";
import type { Referenced } from "../sockets/prefetcher.ts";

export type { Arrival };

/** Sends and receives datagrams. A call that does not have to wait may return synchronously. */
export interface Packets extends Referenced {
  readonly addr: Address;
  /**
   * Returns the next datagram. A Unix datagram of over `most` bytes may have been truncated, and
   * its data is then `null`.
   */
  receive(most: number): Arrival | Promise<Arrival>;
  send(bytes: Uint8Array, address: Address): number | Promise<number>;
  close(): void | Promise<void>;
}

/** A `Packets` that uses Deno's own API, and so needs no FFI. */
export interface PortablePackets extends Packets {
  /**
   * Whether the socket's queue may hold the token that `UnixPackets` sends to interrupt its own
   * receive. Only this object can filter the token out, so the socket must not be read through libc
   * while this is true.
   */
  readonly expectsToken?: boolean;
  /** Waits for one datagram, without reading ahead. */
  receiveOne(most: number): Promise<Arrival>;
  send(bytes: Uint8Array, address: Address): Promise<number>;
}

/**
 * The size of an array that a UDP datagram is read into. It is larger than any UDP datagram,
 * because Windows fails the receive of a datagram that does not fit, and does not report the
 * sender.
 */
export const UDP_ROOM = 65536;

/**
 * Returns the size of the array to read datagrams of up to `most` bytes into. The kernel may
 * silently truncate a datagram to fit the array, so there is at least one spare byte: a full array
 * means an oversized datagram.
 */
export function roomFor(most: number): number {
  return Math.max(most + 1, UDP_ROOM);
}
