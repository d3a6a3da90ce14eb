import {
  type Address,
  formatAddress,
  type HostAndPort,
  parseAddress,
  type SocketPath,
} from "../runtime/address.ts";
import { reword, timedOut } from "../runtime/error_messages.ts";
import { ignore, unlessAborted } from "../runtime/promises.ts";
import { check, SECONDS_OR_NULL, show } from "../runtime/rules.ts";
import { Alarm } from "../runtime/timing.ts";
import { checkOptions } from "../settings/spelling.ts";
import { Connection } from "../streams/connection.ts";
import type { StreamSocket } from "../streams/stream_socket.ts";
import { LingeringCloser } from "./lingering_close.ts";

/** The options of {@linkcode createConnection}. */
export interface ConnectionOptions {
  /** The seconds that connecting may take. As in Python, it stays the socket's `settimeout`. */
  timeout?: number | null;
  /** Gives up connecting. It has no hold on the connection once that is made. */
  signal?: AbortSignal;
}

const closer = new LingeringCloser();

/**
 * Connects to a host and port, or to the path of a Unix socket. The result closes with `using`, and
 * by itself once its `readable` and its `writable` have both ended.
 *
 * @example A proxy
 * ```ts
 * import { BaseRequestHandler, createConnection } from "@socketserver/core";
 *
 * export class Forward extends BaseRequestHandler {
 *   override async handle(): Promise<void> {
 *     using upstream = await createConnection(["localhost", 8080]);
 *     await Promise.all([
 *       this.request.readable.pipeTo(upstream.writable),
 *       upstream.readable.pipeTo(this.request.writable),
 *     ]);
 *   }
 * }
 * ```
 */
export async function createConnection(
  address: HostAndPort | SocketPath,
  options: ConnectionOptions = {},
): Promise<StreamSocket & Disposable> {
  if (typeof options !== "object" || options === null || options instanceof AbortSignal) {
    throw new TypeError(`Cannot use ${show(options)} as options: pass { timeout, signal }`);
  }
  checkOptions(options, ["timeout", "signal"], "createConnection()");
  const { timeout = null, signal } = options;
  check("timeout", timeout, SECONDS_OR_NULL);
  signal?.throwIfAborted();

  const conn = await connect(targetOf(address), timeout, signal);
  const connection = new Connection(conn, (ending) => closer.close(conn, ending), "own");
  connection.output.avoidDelay();
  connection.setKeepAlive();
  connection.settimeout(timeout);
  return Object.assign(connection, { [Symbol.dispose]: () => connection.close() });
}

function targetOf(address: HostAndPort | SocketPath): Address {
  const isPath = typeof address === "string" || "path" in Object(address);
  const target = parseAddress(address, isPath ? "unix" : "inet", "stream");
  // A server has to pick one family for this name. A client tries both.
  const host = Array.isArray(address) ? address[0] : Object(address).hostname;
  return host === "localhost" ? { ...target, hostname: host } as Address : target;
}

async function connect(
  target: Address,
  timeout: number | null,
  signal: AbortSignal | undefined,
): Promise<Deno.Conn> {
  const action = `connect to ${formatAddress(target)}`;
  const stop = new AbortController();
  const passOn = (): void => stop.abort(signal!.reason);
  const alarm = new Alarm(() => stop.abort(timedOut(action, timeout)));
  signal?.addEventListener("abort", passOn);
  alarm.set(timeout);
  const connecting = Deno.connect({ ...target, signal: stop.signal } as Deno.ConnectOptions);
  try {
    // Deno heeds the signal neither while it looks a name up nor for a Unix socket.
    return await unlessAborted(connecting, stop.signal);
  } catch (error) {
    if (stop.signal.aborted) connecting.then((late) => late.close(), ignore);
    else if (error instanceof Error) reword(error, `Cannot ${action}: ${error.message}`);
    throw error;
  } finally {
    alarm.dispose();
    signal?.removeEventListener("abort", passOn);
  }
}
