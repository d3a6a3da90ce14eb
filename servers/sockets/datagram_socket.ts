import {
  type Address,
  formatAddress,
  type HostAndPort,
  parseAddress,
  type SocketPath,
  unmap,
} from "../runtime/address.ts";
import { Prefetcher, type Referenced } from "./prefetcher.ts";
import type { BoundSocket } from "./bound_socket.ts";
import { NO_BYTES, toBytes } from "../runtime/bytes.ts";
import { blame, DroppedRequest, reword } from "../runtime/faults.ts";

/** The socket of a datagram server, as its handlers use it. */
export interface DatagramSocket {
  /** Sends `data` as one datagram from the server's own address, and gives its length. */
  sendto(data: Uint8Array | string, address: HostAndPort | SocketPath): Promise<number>;
}

/** The `request` of a datagram server: the packet, and the socket to reply through. */
export type DatagramRequest = readonly [data: Uint8Array<ArrayBuffer>, socket: DatagramSocket];

/** The part of `Deno.DatagramConn` that is used here. */
export interface Packets extends Referenced {
  readonly addr: Deno.Addr;
  receive(buffer: Uint8Array): Promise<[Uint8Array, Deno.Addr]>;
  send(bytes: Uint8Array, address: Deno.Addr): Promise<number>;
  close(): void;
}

/** A Unix client that has left before its reply. */
const GONE = [Deno.errors.ConnectionRefused, Deno.errors.NotFound];

const IPV4 = /^[\d.]+$/;

/** A bound UDP or Unix datagram socket. */
export class DatagramEndpoint implements BoundSocket, DatagramSocket {
  readonly addr: Address;
  readonly prefetcher: Prefetcher<[Uint8Array, Deno.Addr]>;

  readonly #packets: Packets;
  readonly #dualStack: boolean;
  #buffer = new Uint8Array(0);
  #closed: Error | undefined;

  constructor(packets: Packets, maxPacketSize: () => number) {
    this.#packets = packets;
    this.addr = packets.addr as Address;
    this.#dualStack = "hostname" in this.addr && this.addr.hostname.includes(":");
    this.prefetcher = new Prefetcher(() => {
      // Deno cuts a datagram to the buffer without a word. The spare byte shows when it has.
      const size = maxPacketSize() + 1;
      if (this.#buffer.length !== size) this.#buffer = new Uint8Array(size);
      return packets.receive(this.#buffer);
    }, packets);
  }

  /** Gives the next datagram as a request, and its sender. */
  async receive(): Promise<[DatagramRequest, Address]> {
    const arrival = this.prefetcher.poll() ? this.prefetcher.take() : await this.prefetcher.next();
    const data = arrival[0];
    const sender = unmap(arrival[1]);
    const most = this.#buffer.length - 1;
    if (data.length <= most) {
      const request: DatagramRequest = [new Uint8Array(data), this];
      // Under load the next datagram is then in hand when it is wanted, which saves a wait. On a Unix
      // socket a pending receive would be in the way of the reply.
      if (sender.transport === "udp") this.prefetcher.poll();
      return [request, sender];
    }
    const error = new RangeError(`The datagram is over maxPacketSize, ${most} bytes`);
    throw new DroppedRequest([NO_BYTES, this], sender, blame("client", error));
  }

  sendto(data: Uint8Array | string, address: HostAndPort | SocketPath): Promise<number> {
    const bytes = toBytes(data);
    const to = parseAddress(address, "path" in this.addr ? "unix" : "inet", "datagram");
    if (this.#dualStack && "hostname" in to && IPV4.test(to.hostname)) {
      to.hostname = `::ffff:${to.hostname}`;
    }
    const sent = this.#packets.send(bytes, to);
    // This runs before the caller sees the error, and keeps a send that nobody awaits harmless.
    sent.catch((error: Error) => {
      const cause = this.#closed?.message ?? error.message;
      reword(error, `Cannot send ${bytes.length} bytes to ${formatAddress(to)}: ${cause}`);
      if (this.#closed) blame("client", error);
      else if (GONE.some((kind) => error instanceof kind)) blame("routine", error);
    });
    return sent;
  }

  /** The socket stays open, because replies go out through it. */
  stopListening(): void {}

  async close(reason: Error): Promise<void> {
    if (this.#closed) return;
    this.#closed = reason;
    this.#packets.close();
    // The cancelled receive has to come back before Deno frees the address.
    await this.prefetcher.leftover();
  }
}
