import { type Address, unmap } from "../runtime/address.ts";
import { DONE, markHandled } from "../runtime/promises.ts";
import { type Arrival, type PortablePackets, UDP_ROOM } from "./packets.ts";
import type { Referenced } from "../sockets/prefetcher.ts";

/** A run of receives and then a run of replies is a sixth faster than the two in turn. */
const RUN = 32;
/** Any number will do. A datagram that starts with it just ends a run early. */
const MARK = 0x5eed_f00d;

/**
 * A UDP socket that reads ahead in runs. Only one receive is pending at a time: several would be
 * no faster, and could end in any order.
 */
export class UdpPackets implements PortablePackets {
  readonly addr: Address;

  readonly #conn: Deno.DatagramConn & Referenced;
  readonly #buffer = new Uint8Array(UDP_ROOM);
  readonly #head = new Int32Array(this.#buffer.buffer, 0, 1);
  readonly #queue: (Arrival | Promise<never>)[] = [];
  #waiter: ((arrival: Arrival | Promise<never>) => void) | undefined;
  #running = false;
  #run = DONE;
  #closed = false;

  constructor(conn: Deno.DatagramConn) {
    this.#conn = conn as Deno.DatagramConn & Referenced;
    this.addr = conn.addr as Address;
  }

  receive(): Arrival | Promise<Arrival> {
    if (this.#queue.length > 0) return this.#queue.shift()!;
    if (!this.#running) this.#run = this.#readRun();
    return new Promise((resolve) => this.#waiter = resolve);
  }

  receiveOne(): Promise<Arrival> {
    return this.#conn.receive(this.#buffer).then(toArrival);
  }

  send(bytes: Uint8Array, address: Address): Promise<number> {
    return this.#conn.send(bytes, address);
  }

  ref(): void {
    this.#conn.ref();
  }

  unref(): void {
    if (!this.#closed) this.#conn.unref();
  }

  close(): Promise<void> {
    this.#closed = true;
    // Or the process could end while the caller waits for the cancelled receive.
    this.#conn.ref();
    this.#conn.close();
    return this.#run;
  }

  async #readRun(): Promise<void> {
    this.#running = true;
    try {
      for (let i = 0, atHand = true; i < RUN && atHand; i++) {
        this.#head[0] = MARK;
        const received = this.#conn.receive(this.#buffer);
        // Deno copies a datagram that is waiting before it returns. If there was none, those that
        // have come must not wait for it, and one more receive after it would put off its reply.
        atHand = this.#head[0] !== MARK;
        if (!atHand) this.#handOver();
        this.#queue.push(toArrival(await received));
      }
    } catch (error) {
      this.#queue.push(markHandled(Promise.reject(error)));
    }
    this.#running = false;
    this.#handOver();
  }

  #handOver(): void {
    if (!this.#waiter || this.#queue.length === 0) return;
    this.#waiter(this.#queue.shift()!);
    this.#waiter = undefined;
  }
}

function toArrival(received: [Uint8Array, Deno.Addr]): Arrival {
  return [new Uint8Array(received[0]), unmap(received[1])];
}
