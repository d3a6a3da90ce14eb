import { type Address, unmap } from "../runtime/address.ts";
import { DONE, markHandled } from "../runtime/promises.ts";
import { type Arrival, type PortablePackets, UDP_ROOM } from "./packets.ts";
import type { Referenced } from "../sockets/prefetcher.ts";

/**
 * The most datagrams to read ahead. Receiving a batch and then replying to it is a sixth faster
 * than alternating receives and replies.
 */
const BATCH_SIZE = 32;
/**
 * An arbitrary value that is written to the start of the buffer before each receive of a batch, to
 * detect whether a datagram has been copied in. A datagram that happens to start with this value
 * goes undetected. The datagram is still delivered, and the only cost is that the batch ends early.
 */
const SENTINEL = 0x5eed_f00d;

/**
 * A UDP socket that reads ahead in batches. Only one receive is pending at a time, because several
 * would be no faster and could complete in any order.
 */
export class UdpPackets implements PortablePackets {
  readonly addr: Address;

  readonly #conn: Deno.DatagramConn & Referenced;
  readonly #buffer = new Uint8Array(UDP_ROOM);
  readonly #head = new Int32Array(this.#buffer.buffer, 0, 1);
  readonly #queue: (Arrival | Promise<never>)[] = [];
  #waiter: ((arrival: Arrival | Promise<never>) => void) | undefined;
  #reading = false;
  #batchDone = DONE;
  #closed = false;

  constructor(conn: Deno.DatagramConn) {
    this.#conn = conn as Deno.DatagramConn & Referenced;
    this.addr = conn.addr as Address;
  }

  receive(): Arrival | Promise<Arrival> {
    if (this.#queue.length > 0) return this.#queue.shift()!;
    if (!this.#reading) this.#batchDone = this.#readBatch();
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
    // Without `ref`, the process could exit while the caller waits for the cancelled receive.
    this.#conn.ref();
    this.#conn.close();
    return this.#batchDone;
  }

  async #readBatch(): Promise<void> {
    this.#reading = true;
    try {
      for (let i = 0, wasReady = true; i < BATCH_SIZE && wasReady; i++) {
        this.#head[0] = SENTINEL;
        const received = this.#conn.receive(this.#buffer);
        // If the kernel has a datagram ready, Deno copies it into the buffer before `#conn.receive`
        // returns. An intact sentinel therefore means that this receive has to wait, so a waiting
        // caller is given the first datagram of `#queue` now. The batch also ends with this
        // receive, so that the datagram which ends the wait is not held up by further reading
        // ahead.
        wasReady = this.#head[0] !== SENTINEL;
        if (!wasReady) this.#deliver();
        this.#queue.push(toArrival(await received));
      }
    } catch (error) {
      this.#queue.push(markHandled(Promise.reject(error)));
    }
    this.#reading = false;
    this.#deliver();
  }

  #deliver(): void {
    if (!this.#waiter || this.#queue.length === 0) return;
    this.#waiter(this.#queue.shift()!);
    this.#waiter = undefined;
  }
}

function toArrival(received: [Uint8Array, Deno.Addr]): Arrival {
  return [new Uint8Array(received[0]), unmap(received[1])];
}
