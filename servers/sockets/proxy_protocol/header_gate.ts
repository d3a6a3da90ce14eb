import { type Address, formatAddress, unmap } from "../../runtime/address.ts";
import { BusyMap } from "../../runtime/busy_map.ts";
import { faultOf, messageWithoutPeer, timedOut } from "../../runtime/faults.ts";
import { DONE } from "../../runtime/promises.ts";
import { Alarm } from "../../runtime/timing.ts";
import type { Connection } from "../../streams/connection.ts";
import { type Header, parseHeader } from "./header.ts";

/** A balancer sends its header at once. The specification asks for time for a retransmission. */
const HEADER_SECONDS = 5;
/** Past this many, the one that has waited longest makes room, so the silent keep nobody out. */
const MOST_WAITING = 1024;

export type Accepted = [connection: Connection, clientAddress: Address];

export interface GateOptions {
  /** Makes a connection of what was accepted. */
  open(conn: Deno.Conn): Connection;
  isBalancer(peer: Address): boolean;
  warn(message: string): void;
}

/**
 * Accepts clients, and lets each through when its PROXY header has come, in whatever order that is.
 * It accepts only while one is asked for, so the kernel's queue still holds a busy server's
 * backlog.
 */
export class HeaderGate {
  readonly #listener: Deno.Listener;
  readonly #options: GateOptions;
  /** Oldest first. */
  readonly #waiting = new BusyMap<Connection, null>();
  /** At most those that were waiting, and one. */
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

  /** Drops those who have not been taken. Call it once the listener is closed. */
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
      // If nobody is asking, the next who does meets the same trouble or none.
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
 * Takes the header off the input. Gives none for a peer that only looked whether the port is open.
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
