import { formatAddress, type UnixAddress } from "../runtime/address.ts";
import { NO_BYTES } from "../runtime/bytes.ts";
import { DONE, ignore } from "../runtime/promises.ts";
import { Alarm, nextIteration } from "../runtime/timing.ts";
import { type Arrival, type PortablePackets, roomFor } from "./packets.ts";
import { SocketFile } from "../sockets/socket_file.ts";

/**
 * A send that takes this long is blocked by a client that has stopped reading, and logs a warning.
 */
const STALL_SECONDS = 1;

/**
 * A Unix datagram socket that can send while it waits to receive.
 *
 * Deno's Unix datagram socket allows one operation at a time, and can neither cancel nor unref a
 * receive. To interrupt a receive, a second socket (`#waker`) therefore sends this socket a
 * datagram of random bytes (`#token`), which completes the receive and is then discarded.
 */
export class UnixPackets implements PortablePackets {
  readonly addr: UnixAddress;

  readonly #conn: Deno.DatagramConn;
  readonly #file: SocketFile;
  readonly #warn: (message: string) => void;
  readonly #token = crypto.getRandomValues(new Uint8Array(16));
  #buffer = NO_BYTES;
  #waker: Deno.DatagramConn | undefined;
  #tokenPending = false;
  #tokenSent: Promise<unknown> = DONE;
  #receiving = false;
  /** Resolves when the latest receive has settled. */
  #lastReceive: Promise<unknown> = DONE;
  /** Resolves when the latest send has settled. */
  #lastSend: Promise<unknown> = DONE;
  /** The number of pending sends. No receive starts while there are any. */
  #sends = 0;
  /**
   * Set from `unref` until `ref`. No receive starts meanwhile, as it would keep the process alive.
   */
  #paused: PromiseWithResolvers<void> | undefined;
  #closed = false;

  constructor(conn: Deno.DatagramConn, warn: (message: string) => void) {
    this.#conn = conn;
    this.#warn = warn;
    this.addr = conn.addr as UnixAddress;
    this.#file = new SocketFile(this.addr.path);
  }

  get expectsToken(): boolean {
    return this.#tokenPending;
  }

  receive(most: number): Promise<Arrival> {
    return this.receiveOne(most);
  }

  async receiveOne(most: number): Promise<Arrival> {
    const room = roomFor(most);
    if (this.#buffer.length !== room) this.#buffer = new Uint8Array(room);
    while (true) {
      while (this.#paused || (this.#sends > 0 && !this.#closed)) {
        await (this.#paused?.promise ?? this.#lastSend);
      }
      this.#receiving = true;
      const received = this.#conn.receive(this.#buffer);
      this.#lastReceive = received.catch(ignore);
      const [data, sender] = await received.finally(() => this.#receiving = false);
      if (!this.#isToken(data)) {
        return [data.length < room ? new Uint8Array(data) : null, sender as UnixAddress];
      }
      this.#tokenPending = false;
    }
  }

  send(bytes: Uint8Array, address: Deno.Addr): Promise<number> {
    this.#sends++;
    const sent = this.#lastSend.then(() => this.#send(bytes, address)).finally(() => this.#sends--);
    this.#lastSend = sent.catch(ignore);
    return sent;
  }

  ref(): void {
    this.#paused?.resolve();
    this.#paused = undefined;
  }

  unref(): void {
    if (this.#closed) return;
    this.#paused ??= Promise.withResolvers();
    // Waiting one event loop iteration lets a queued datagram end the pending receive. That avoids
    // sending the token, which would block if the receive queue were full.
    nextIteration().then(() => this.#paused && this.#interrupt()).catch(ignore);
  }

  async close(): Promise<void> {
    this.#closed = true;
    this.ref();
    this.#conn.close();
    this.#waker?.close();
    // The token is addressed by path, so its send must settle before the file is removed. Otherwise
    // a new server at the same path could receive the token.
    await this.#tokenSent.catch(ignore);
    this.#file.remove();
  }

  async #send(bytes: Uint8Array, address: Deno.Addr): Promise<number> {
    if (this.#receiving) await this.#endReceive();
    const stall = new Alarm(() =>
      this.#warn(`Cannot serve anyone until ${formatAddress(address)} reads its replies or closes`)
    );
    stall.set(STALL_SECONDS);
    return await this.#conn.send(bytes, address).finally(() => stall.dispose());
  }

  /** Resolves once the pending receive has ended, which frees the socket for a send. */
  async #endReceive(): Promise<void> {
    const interrupted = this.#interrupt().catch((cause) => {
      // `cause` may be a `NotFound` for this socket's own file. The caller of `send` would take
      // that to mean that the client's socket has gone, and would ignore it, so it is wrapped.
      throw new Error("the server's socket file has been removed or cannot be reached", { cause });
    });
    // `#interrupt` blocks if this socket's receive queue is too full to take the token. A datagram
    // from that queue then ends the receive instead, so the wait does not depend on `interrupted`.
    await Promise.race([this.#lastReceive, interrupted.then(() => this.#lastReceive)]);
  }

  /**
   * Sends the token to end a pending receive. Rejects if the socket's file was removed or replaced.
   */
  async #interrupt(): Promise<void> {
    if (!this.#receiving || this.#tokenPending || this.#closed) return;
    this.#file.checkOwn();
    // With no path the socket is unbound, and so leaves no file.
    this.#waker ??= Deno.listenDatagram({ transport: "unixpacket" } as never);
    this.#tokenPending = true;
    this.#tokenSent = this.#waker.send(this.#token, this.addr);
    await this.#tokenSent.catch((error) => {
      this.#tokenPending = false;
      throw error;
    });
  }

  #isToken(data: Uint8Array): boolean {
    return data.length === this.#token.length && data.every((byte, i) => byte === this.#token[i]);
  }
}
