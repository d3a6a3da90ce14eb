import { BusyMap } from "../runtime/busy_map.ts";
import { Alarm, now } from "../runtime/timing.ts";
import type { Ending } from "../streams/connection.ts";

/**
 * How long a connection may linger, which is to stay half-closed while the server waits for the
 * client to close. It is enough for a client to finish an upload that is in flight and read the
 * reply.
 */
const LINGER_SECONDS = 2;
/** The most input to discard from one connection before closing it anyway. */
const LINGER_BYTES = 32 * 1024 * 1024;
/**
 * The most connections that may linger at once, so that clients which never close cannot use up the
 * file descriptors. Beyond that, the oldest connection is closed.
 */
const MOST_LINGERING = 1024;
/**
 * The time limit that replaces `LINGER_SECONDS`, once `finish` has been called, for a client that
 * has sent nothing while lingering, and so is not uploading. It is also the shortest delay with
 * which `#sweep` schedules its next run.
 */
const QUIET_SECONDS = 0.1;

/** The buffer that discarded input is read into. All connections share it. */
let scratch: Uint8Array | undefined;

interface Linger {
  readonly since: number;
  discarded: number;
}

/**
 * Closes connections without causing a TCP reset. The kernel sends a reset if a closed socket has
 * unread input, and the client may then lose the reply. So each connection lingers: it is
 * half-closed, and its input is read and discarded until the client closes too.
 */
export class LingeringCloser {
  /** The lingering connections, oldest first. */
  readonly #conns = new BusyMap<Deno.Conn, Linger>();
  readonly #alarm = new Alarm(() => this.#sweep());
  /** Set by `finish`, and resolved when no connection is lingering. */
  #emptied: PromiseWithResolvers<void> | undefined;

  /**
   * Closes `conn` at once if `ending` is "broken". Otherwise, half-closes `conn` and resolves once
   * it is fully closed. Input is discarded in between only if `ending` is "unread", because a
   * connection that was read to the end has no input left to cause a reset.
   */
  close(conn: Deno.Conn, ending: Ending): void | Promise<void> {
    return ending === "broken" ? conn.close() : this.#linger(conn, ending === "unread");
  }

  async #linger(conn: Deno.Conn, unread: boolean): Promise<void> {
    const linger = { since: now(), discarded: 0 };
    this.#conns.set(conn, linger);
    if (this.#conns.size === 1) this.#alarm.set(LINGER_SECONDS);
    else if (this.#alarm.overdue) this.#sweep();
    if (this.#conns.size > MOST_LINGERING) this.#close(this.#conns.entries().next().value![0]);
    try {
      await conn.closeWrite();
      while (unread && linger.discarded < LINGER_BYTES) {
        const count = await conn.read(scratch ??= new Uint8Array(64 * 1024));
        if (count === null) break;
        linger.discarded += count;
      }
    } catch {
      // The client has disconnected, or `#close` was called because a limit was reached.
    }
    this.#close(conn);
  }

  /**
   * Resolves when every connection is closed. From now on, a connection whose client has sent
   * nothing while lingering is allowed only `QUIET_SECONDS` instead of `LINGER_SECONDS`.
   */
  finish(): Promise<void> {
    this.#emptied = Promise.withResolvers();
    this.#sweep();
    return this.#emptied.promise;
  }

  #sweep(): void {
    let soonest = Infinity;
    for (const [conn, { since, discarded }] of this.#conns.entries()) {
      const allowed = this.#emptied && discarded === 0 ? QUIET_SECONDS : LINGER_SECONDS;
      const left = allowed - (now() - since) / 1000;
      if (left <= 0) this.#close(conn);
      else soonest = Math.min(soonest, left);
    }
    // The delay is at least `QUIET_SECONDS`, so a steady stream of connections is swept in batches.
    if (this.#conns.size > 0) this.#alarm.set(Math.max(soonest, QUIET_SECONDS));
    else this.#onEmpty();
  }

  #close(conn: Deno.Conn): void {
    if (!this.#conns.delete(conn)) return;
    conn.close();
    if (this.#conns.size === 0) this.#onEmpty();
  }

  #onEmpty(): void {
    this.#alarm.dispose();
    this.#emptied?.resolve();
  }
}
