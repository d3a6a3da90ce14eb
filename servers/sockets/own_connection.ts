/**
 * The connections that a program opens itself. A closed connection first sends its remaining
 * output. It then lingers: it discards input for a short time, because closing a socket with unread
 * input causes a TCP reset.
 *
 * No server owns these connections, so this module keeps their state, once per thread. That state
 * limits the number of lingering sockets, and shows when the thread can exit without losing unsent
 * output.
 */

import { type Logger, logWarning } from "../runtime/log.ts";
import { within } from "../runtime/timing.ts";
import { Connection } from "../streams/connection.ts";
import { LingeringCloser } from "./lingering_close.ts";

/**
 * How long a Worker or child process that is about to exit gets to finish sending on the sockets
 * that it has closed.
 */
export const SEND_SECONDS = 10;

const closer = new LingeringCloser();
/** The connections that have been closed, and are still sending or lingering. */
const closing = new Set<Connection>();
let watcher: ((any: boolean) => void) | undefined;

/**
 * Calls `listener` with whether any closed connection is still sending or lingering, now and
 * whenever that changes. It replaces any earlier listener.
 */
export function watchClosingConnections(listener: (any: boolean) => void): void {
  watcher = listener;
  listener(closing.size > 0);
}

/**
 * Waits for `done`, which resolves when the closed connections of the Worker or child called `name`
 * have finished sending. After `SEND_SECONDS`, it logs a warning and returns.
 */
export async function finishSending(
  done: Promise<void>,
  name: string,
  logger: Logger,
): Promise<void> {
  if (await within(SEND_SECONDS, done)) return;
  logWarning(
    logger,
    `Dropped unsent output: a socket that ${name} closed was still sending after ${SEND_SECONDS} s`,
  );
}

/** A connection from `createConnection` or `createListener`. */
export class OwnConnection extends Connection {
  declare readonly socket: Connection["socket"] & Disposable;

  #disposed = false;

  constructor(conn: Deno.Conn) {
    super(conn, async (ending) => {
      await closer.close(conn, ending);
      this.#disposed = true;
      if (closing.delete(this) && closing.size === 0) watcher?.(false);
    }, "own");
    this.output.avoidDelay();
    this.setKeepAlive();
    this.socket[Symbol.dispose] = () => this.socket.close();
  }

  override close(): void {
    if (!this.#disposed && !closing.has(this) && closing.add(this).size === 1) watcher?.(true);
    super.close();
  }
}
