import type { RawSocket } from "../native/raw_socket.ts";
import {
  type Address,
  type AddressFamily,
  familyOf,
  formatAddress,
  type HostAndPort,
  parseAddress,
  type SocketPath,
} from "../runtime/address.ts";
import { toBytes } from "../runtime/bytes.ts";
import { markFault, reword } from "../runtime/faults.ts";
import type { BoundSocket } from "../sockets/bound_socket.ts";
import { Prefetcher } from "../sockets/prefetcher.ts";
import { joinGroup } from "./multicast.ts";
import { NativePackets } from "./native_packets.ts";
import type { Arrival, Packets, PortablePackets } from "./packets.ts";

/** The socket of a datagram server, as its handlers use it. */
export interface DatagramSocket {
  /**
   * Sends `data` as one datagram from the server's own address, and returns its length. If a send
   * that you did not await fails, its datagram is lost, but there is no unhandled rejection.
   * An array passed as `data` must not be changed until the returned promise has settled.
   *
   * @throws {TypeError} If `address` is not of the socket's kind.
   * @throws {RangeError} If 256 MiB of earlier sends are still waiting.
   * @throws {Error} If the kernel refuses the datagram, such as one of over 65,507 bytes in IPv4.
   */
  sendto(data: Uint8Array | string, address: HostAndPort | SocketPath): Promise<number>;
}

/** The `socket` of a datagram server. */
export interface DatagramServerSocket extends DatagramSocket {
  /**
   * Whether datagrams move in batches through the C library. That needs Linux 4.12 or later, and
   * both `--allow-ffi` and `--allow-net` unrestricted, that is, with no `=...` after the flag. A
   * Unix socket also needs unrestricted `--allow-read` and `--allow-write`. Sends through the C
   * library bypass Deno's permission checks, so they do not show in the `DENO_AUDIT_PERMISSIONS`
   * log.
   */
  readonly native: boolean;
  /**
   * How many datagrams the kernel has dropped since the bind, usually because the receive buffer
   * was full. The count wraps around at 2³². Reading it needs both Linux and `--allow-ffi`. It is
   * `null` if either is missing, or once the socket is closed.
   */
  readonly drops: number | null;
}

/** The `request` of a datagram server: the packet, and the socket to reply through. */
export type DatagramRequest = readonly [data: Uint8Array<ArrayBuffer>, socket: DatagramSocket];

/**
 * Thrown by `DatagramEndpoint.receive` for a datagram that is too large. The server passes `error`
 * to its `handleError` method, and runs no handler for the datagram.
 */
export class DroppedDatagram {
  constructor(readonly request: DatagramRequest, readonly from: Address, readonly error: Error) {}
}

/** The errors of a send to a Unix client that has closed its socket before the reply. */
const GONE = [Deno.errors.ConnectionRefused, Deno.errors.NotFound];

/**
 * `MOST_UNSENT` limits the bytes of the socket's pending sends, which pile up if they are not
 * awaited. Each send counts as at least `LEAST_WEIGHT` bytes, for the memory of its promises.
 */
const [MOST_UNSENT, LEAST_WEIGHT] = [256 * 1024 * 1024, 256];

const IPV4 = /^[\d.]+$/;

/** A bound UDP or Unix datagram socket. */
export class DatagramEndpoint implements BoundSocket, DatagramServerSocket {
  readonly addr: Address;
  readonly prefetcher: Prefetcher<Arrival>;

  readonly #conn: Deno.DatagramConn;
  readonly #raw: RawSocket | undefined;
  readonly #packets: Packets;
  readonly #maxPacketSize: () => number;
  readonly #family: AddressFamily;
  /** Whether this is an IPv6 socket that reaches IPv4 too. It takes "localhost" as 127.0.0.1. */
  readonly #dualStack: boolean;
  #unsent = 0;
  #closed: Error | undefined;

  /**
   * Takes ownership of `conn`. `portable` sends and receives on `conn` through Deno's API. `raw` is
   * the descriptor of `conn`, if it was found, and allows the faster path through libc.
   */
  constructor(
    conn: Deno.DatagramConn,
    portable: PortablePackets,
    raw: RawSocket | undefined,
    maxPacketSize: () => number,
  ) {
    this.#conn = conn;
    this.#raw = raw;
    this.#packets = raw ? NativePackets.over(portable, raw) : portable;
    this.#maxPacketSize = maxPacketSize;
    this.addr = conn.addr as Address;
    this.#family = familyOf(this.addr);
    this.#dualStack = "hostname" in this.addr && /^::($|ffff:)/.test(this.addr.hostname);
    this.prefetcher = new Prefetcher(() => this.#packets.receive(maxPacketSize()), this.#packets);
  }

  get native(): boolean {
    return this.#packets instanceof NativePackets && this.#packets.active;
  }

  get drops(): number | null {
    return this.#closed ? null : this.#raw?.drops ?? null;
  }

  /**
   * Returns the next request and its sender. Throws `DroppedDatagram` for an oversized datagram.
   */
  async receive(): Promise<[DatagramRequest, Address]> {
    const arrival = this.prefetcher.poll() ? this.prefetcher.take() : await this.prefetcher.next();
    const { 0: data, 1: sender } = arrival;
    const most = this.#maxPacketSize();
    if (data && data.length <= most) return [[data, this], sender];
    const error = new RangeError(`The datagram is over maxPacketSize, ${most} bytes`);
    throw new DroppedDatagram([new Uint8Array(0), this], sender, markFault("client", error));
  }

  joinMulticast(group: string, on: string | number | undefined): Promise<void> {
    return joinGroup(this.#conn, group, on);
  }

  sendto(data: Uint8Array | string, address: HostAndPort | SocketPath): Promise<number> {
    const bytes = toBytes(data);
    const to = parseAddress(address, this.#dualStack ? "inet" : this.#family, "datagram");
    if (this.#family === "inet6" && "hostname" in to && IPV4.test(to.hostname)) {
      to.hostname = `::ffff:${to.hostname}`;
    }
    if (this.#unsent >= MOST_UNSENT) {
      throw new RangeError(
        `Cannot send to ${formatAddress(to)}: 256 MiB is waiting. Await each send`,
      );
    }
    const sent = this.#packets.send(bytes, to);
    if (typeof sent === "number") return Promise.resolve(sent);
    const weight = Math.max(bytes.length, LEAST_WEIGHT);
    this.#unsent += weight;
    // This rejection handler is attached first, so it rewords the error before the caller sees it.
    // It also prevents an unhandled rejection if the caller does not await the send.
    sent.then(() => this.#unsent -= weight, (error: Error) => {
      this.#unsent -= weight;
      this.#explain(error, bytes, to);
    });
    return sent;
  }

  #explain(error: Error, bytes: Uint8Array, to: Address): void {
    const cause = this.#closed?.message ?? error.message;
    reword(error, `Cannot send ${bytes.length} bytes to ${formatAddress(to)}: ${cause}`);
    if (this.#closed) markFault("client", error);
    else if (!("path" in to)) return;
    else if (error instanceof Deno.errors.TimedOut) markFault("client", error, to.path);
    else if (GONE.some((kind) => error instanceof kind)) markFault("expected", error, to.path);
  }

  /** Does nothing: the socket must stay open, because running handlers reply through it. */
  stopListening(): void {}

  async close(reason: Error): Promise<void> {
    if (this.#closed) return;
    this.#closed = reason;
    this.#raw?.release();
    // Deno releases the address only once the prefetcher's pending read of the socket has settled.
    await Promise.all([this.#packets.close(), this.prefetcher.leftover()]);
  }
}
