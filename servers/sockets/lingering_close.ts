import { BusyMap } from "../runtime/busy_map.ts";
import { Alarm, now } from "../runtime/timing.ts";
import type { Ending } from "../streams/connection.ts";

/** Long enough for a client to finish an upload in flight and see the answer. */
const LINGER_SECONDS = 2;
const LINGER_BYTES = 32 * 1024 * 1024;
/** Clients that never close must not use up the descriptors. The oldest goes first. */
const MOST_LINGERING = 1024;
/** When the server closes, a client that has sent nothing in this time is not uploading. */
const QUIET_SECONDS = 0.1;

/** Every discarded byte lands here, from all connections at once. */
let scratch: Uint8Array | undefined;

interface Linger {
  readonly since: number;
  discarded: number;
}

/**
 * Closes connections without a reset. The kernel answers unread input on a closed socket with one,
 * and the client then loses the reply. So the output is ended first, and input is read and
 * discarded until the client closes too.
 */
export class LingeringCloser {
  /** Oldest first. */
  readonly #conns = new BusyMap<Deno.Conn, Linger>();
  readonly #alarm = new Alarm(() => this.#sweep());
  #emptied: PromiseWithResolvers<void> | undefined;

  /** Closes `conn`: at once if it is broken, and otherwise by the time the result resolves. */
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
      // The client has gone, or its time ran out. Either way the wait is over.
    }
    this.#close(conn);
  }

  /** Resolves when every connection is closed, waiting only for clients that are still sending. */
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
    // Never sooner than this, so that a steady stream of connections is swept in batches.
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
