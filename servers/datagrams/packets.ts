import type { Arrival } from "../native/batch.ts";
import type { Address } from "../runtime/address.ts";
import type { Referenced } from "../sockets/prefetcher.ts";

export type { Arrival };

/** Sends and receives datagrams. A call that does not have to wait may return synchronously. */
export interface Packets extends Referenced {
  /**
   * Returns the next datagram. Its data is `null` if it filled the array that it was read into, and
   * so may have been truncated. That can happen only to a Unix datagram of over `most` bytes.
   */
  receive(most: number): Arrival | Promise<Arrival>;
  send(bytes: Uint8Array, address: Address): number | Promise<number>;
  close(): void | Promise<void>;
}

/** A `Packets` that uses Deno's own API, and so needs no FFI. */
export interface PortablePackets extends Packets {
  readonly addr: Address;
  /**
   * Whether the socket's queue may hold a token. `UnixPackets`, which implements this interface for
   * Unix sockets, interrupts a pending receive by sending its own socket a datagram of random
   * bytes, the token. Only that object can recognise and discard the token, so the socket must not
   * be read through libc while this is true.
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
