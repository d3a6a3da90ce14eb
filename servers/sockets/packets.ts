import type { Address } from "../runtime/address.ts";
import type { Referenced } from "./prefetcher.ts";

/** A datagram, as a view that the next receive may overwrite, and its sender. */
export type Arrival = [data: Uint8Array, sender: Deno.Addr];

/**
 * A way to move datagrams: `Deno.DatagramConn`, or something in front of one. What needed no
 * waiting may come with no promise.
 */
export interface Packets extends Referenced {
  readonly addr: Deno.Addr;
  /** A datagram that does not fit in `buffer` comes cut to its length. */
  receive(buffer: Uint8Array): Arrival | Promise<Arrival>;
  send(bytes: Uint8Array, address: Address): number | Promise<number>;
  close(): void;
}

/** Packets that go through Deno's own calls. */
export interface PortablePackets extends Packets {
  /** Whether the socket's queue holds something that only this `receive` knows to leave out. */
  readonly expectsToken?: boolean;
  send(bytes: Uint8Array, address: Address): Promise<number>;
}
