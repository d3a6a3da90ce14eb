import { type Address, formatAddress, unmap } from "../../runtime/address.ts";
import { BusyMap } from "../../runtime/busy_map.ts";
import { faultOf, messageWithoutPeer, timedOut } from "../../runtime/faults.ts";
import { DONE } from "../../runtime/promises.ts";
import { Alarm } from "../../runtime/timing.ts";
import type { Connection } from "../../streams/connection.ts";
import { type Header, parseHeader } from "./header.ts";

/**
 * How long to wait for a PROXY header. A load balancer sends the header at once, but the PROXY
 * protocol's specification asks receivers to allow time for a TCP retransmission.
 */
const HEADER_SECONDS = 5;
/**
 * The most connections that may be waiting for their header. Beyond that the oldest is dropped, so
 * that connections which send nothing cannot keep new clients out.
 */
const MOST_WAITING = 1024;

export type Accepted = [connection: Connection, clientAddress: Address];

interface GateOptions {
  /** Wraps an accepted socket in a `Connection`. */
  open(conn: Deno.Conn): Connection;
  isBalancer(peer: Address): boolean;
  warn(message: string): void;
}

/**
 * Accepts connections, and returns each from `next` once its PROXY header has arrived, so a slow
 * header delays no other client. A peer that is not a load balancer needs no header. The gate
 * starts an `accept()` only while a `next` call is pending, so a busy server's backlog stays in the
 * kernel.
 */
export class HeaderGate {
  readonly #listener: Deno.Listener;
  readonly #options: GateOptions;
  /** The connections whose header has not arrived yet, oldest first. */
  readonly #waiting = new BusyMap<Connection, null>();
  /**
   * The connections that are ready for `next` to return. This queue needs no limit, because
   * accepting stops when no `next` call is pending. Only the connections that were in `#waiting` at
   * that time, and one from an `accept()` that had already started, can still be added.
   */
  readonly #ready: Accepted[] = [];
  #pendingNext: PromiseWithResolvers<Accepted> | undefined;
  #accepting: Promise<void> | undefined;
  #closed = false;

  constructor(listener: Deno.Listener, options: GateOptions) {
    this.#listener = listener;
    this.#options = options;
  }

  next(): Accepted | Promise<Accepted> {
    if (this.#ready.length > 0) return this.#ready.shift()!;
    const { promise } = this.#pendingNext = Promise.withResolvers();
    this.#accepting ??= this.#accept();
    return promise;
  }

  /**
   * Aborts the connections that `next` has not returned. Close the listener first, because the
   * result waits for any pending `accept()`, and this method does not interrupt that call.
   */
  close(): Promise<void> {
    this.#closed = true;
    for (const [connection] of this.#waiting.entries()) connection.abort();
    for (const [connection] of this.#ready.splice(0)) connection.abort();
    return this.#accepting ?? DONE;
  }

  async #accept(): Promise<void> {
    try {
      while (this.#pendingNext) {
        const conn = await this.#listener.accept();
        if (this.#closed) conn.close();
        else this.#admit(this.#options.open(conn), unmap(conn.remoteAddr));
      }
    } catch (error) {
      // If no `next` call is pending, the error is ignored. If its cause persists, the `accept()`
      // that a later `next` call starts will fail too, and that `next` call will report the error.
      this.#pendingNext?.reject(error);
      this.#pendingNext = undefined;
    }
    this.#accepting = undefined;
  }

  async #admit(connection: Connection, peer: Address): Promise<void> {
    if (!this.#options.isBalancer(peer)) return this.#deliver([connection, peer]);
    const alarm = new Alarm(() =>
      connection.cut(timedOut("read the PROXY header", HEADER_SECONDS))
    );
    alarm.set(HEADER_SECONDS);
    this.#waiting.set(connection, null);
    if (this.#waiting.size > MOST_WAITING) this.#dropOldest();
    try {
      const header = await readHeader(connection);
      if (!header || this.#closed) return connection.abort();
      if (header.ends) connection.setAddresses(...header.ends);
      this.#deliver([connection, header.ends?.[0] ?? peer]);
    } catch (error) {
      connection.abort();
      if (faultOf(error, connection) === "expected") return;
      this.#options.warn(
        `Dropped a request from ${formatAddress(peer)}: ${messageWithoutPeer(error)}`,
      );
    } finally {
      alarm.dispose();
      this.#waiting.delete(connection);
    }
  }

  #dropOldest(): void {
    const [[oldest]] = this.#waiting.entries();
    this.#waiting.delete(oldest);
    oldest.cut(new Error(`Cannot wait for the PROXY header: ${MOST_WAITING} others are waiting`));
  }

  #deliver(accepted: Accepted): void {
    if (this.#pendingNext) this.#pendingNext.resolve(accepted);
    else this.#ready.push(accepted);
    this.#pendingNext = undefined;
  }
}

/**
 * Reads the header and removes it from the input. Returns `undefined` if the peer closes without
 * sending anything, as a port check does.
 */
async function readHeader(connection: Connection): Promise<Header | undefined> {
  const { input } = connection;
  while (true) {
    await connection.fill();
    const header = parseHeader(input.buffer.view());
    if (header) input.buffer.take(header.length);
    if (header || input.buffer.length === 0) return header;
    if (input.ended) {
      throw new Error("Cannot read the PROXY header: input ended in the middle of it");
    }
  }
}
