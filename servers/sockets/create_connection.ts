import {
  type Address,
  formatAddress,
  type HostAndPort,
  mayReach,
  parseStreamAddress,
  type SocketPath,
} from "../runtime/address.ts";
import { reword, timedOut } from "../runtime/faults.ts";
import { ignore, unlessAborted } from "../runtime/promises.ts";
import { check, SECONDS_OR_NULL } from "../runtime/rules.ts";
import { Alarm, within } from "../runtime/timing.ts";
import { checkOptions } from "../settings/spelling.ts";
import type { StreamSocket } from "../streams/stream_socket.ts";
import { asClient, type Handshake } from "../streams/tls/handshake.ts";
import { CLIENT_TLS, SERVER_NAME, type TlsClientOptions } from "../streams/tls/settings.ts";
import { OwnConnection } from "./own_connection.ts";

/** The range of the exponential backoff for connecting to a Unix socket whose backlog is full. */
const [FIRST_PAUSE_SECONDS, LONGEST_PAUSE_SECONDS] = [0.002, 0.1];

/** The options of {@linkcode createConnection}. */
export interface ConnectionOptions {
  /**
   * The seconds that connecting may take, including the TLS handshake. As in Python, the value then
   * remains the socket's timeout, as if passed to `settimeout`.
   *
   * @default {null} No limit, except 120 seconds for a handshake.
   */
  timeout?: number | null;
  /** Aborts the attempt to connect. It has no effect once the connection is established. */
  signal?: AbortSignal;
  /**
   * Uses TLS, and verifies the server's certificate and name. `true` is the same as `{}`.
   *
   * @default {false}
   */
  tls?: boolean | TlsClientOptions;
}

/**
 * Connects to a host and port, or to the path of a Unix socket. The socket can be closed with
 * `using`, and closes by itself once its `readable` and its `writable` have both ended. Pass it to
 * `makefile` to get an `rfile` and a `wfile`.
 *
 * @example
 * ```ts no-eval
 * import { createConnection } from "@socketserver/core";
 *
 * using socket = await createConnection(["localhost", 9999], { timeout: 10 });
 * await socket.sendall("hello\n");
 * console.log(await socket.recv(1024));
 * ```
 *
 * @throws {TypeError} If the address, an option, or the `cert` and `key` in `tls` cannot be used.
 * @throws {RangeError} If the port or `timeout` is out of range.
 * @throws {Deno.errors.ConnectionRefused} If nothing listens there. Other errors from Deno are
 * thrown too.
 * @throws {Deno.errors.TimedOut} If `timeout` passes. An aborted `signal` throws its reason.
 * @throws {Deno.errors.InvalidData} If the handshake fails, or the server is not to be trusted.
 * @throws {Deno.errors.UnexpectedEof} If the server closes without answering the handshake.
 */
export async function createConnection(
  address: HostAndPort | SocketPath,
  options: ConnectionOptions = {},
): Promise<StreamSocket & Disposable> {
  checkOptions(options, ["timeout", "signal", "tls"], "createConnection()");
  const { timeout = null, signal, tls = false } = options;
  check("timeout", timeout, SECONDS_OR_NULL);
  check("tls", tls, CLIENT_TLS);
  const [target, hostname] = targetOf(address);
  const handshake = tls && handshakeWith(hostname, tls === true ? {} : tls);
  signal?.throwIfAborted();

  const stop = new AbortController();
  const passOn = (): void => stop.abort(signal!.reason);
  const alarm = new Alarm(() =>
    stop.abort(timedOut(`connect to ${formatAddress(target)}`, timeout))
  );
  signal?.addEventListener("abort", passOn);
  alarm.set(timeout);
  let connection: OwnConnection | undefined;
  try {
    connection = new OwnConnection(await connect(target, stop.signal));
    connection.setTimeout(timeout);
    if (handshake) await unlessAborted(connection.upgrade(handshake), stop.signal);
    return connection.socket;
  } catch (error) {
    connection?.abort();
    throw error;
  } finally {
    alarm.dispose();
    signal?.removeEventListener("abort", passOn);
  }
}

/**
 * Returns where to connect and, unless `address` is a path, the host name that the caller asked
 * for. TLS checks the server's certificate against that name by default.
 */
function targetOf(address: HostAndPort | SocketPath): [target: Address, hostname?: string] {
  const target = parseStreamAddress(address);
  if ("path" in target) return [target];
  const host = Array.isArray(address) ? address[0] : Object(address).hostname;
  if (host !== "localhost") return [target, target.hostname];
  // `parseStreamAddress` may turn "localhost" into the IPv4 loopback address, because a server
  // binds only one address family. A client does better with the name, which lets Deno try both
  // IPv4 and IPv6, so the name is restored if the program has net permission for that name.
  return [mayReach(host, target.port) ? { ...target, hostname: host } : target, host];
}

function handshakeWith(hostname: string | undefined, options: TlsClientOptions): Handshake {
  const { serverName = hostname } = options;
  check("serverName", serverName, SERVER_NAME);
  return asClient({ ...options, serverName: serverName! });
}

async function connect(target: Address, signal: AbortSignal): Promise<Deno.Conn> {
  const connecting = connectWhenFree(target, signal);
  try {
    // `Deno.connect` ignores the signal during a DNS lookup, and for a Unix socket.
    return await unlessAborted(connecting, signal);
  } catch (error) {
    if (signal.aborted) connecting.then((late) => late.close(), ignore);
    else if (error instanceof Error) {
      reword(error, `Cannot connect to ${formatAddress(target)}: ${error.message}`);
    }
    throw error;
  }
}

/**
 * Connects, retrying while a Unix socket's backlog is full. Linux fails such a connection with
 * `WouldBlock`, whereas a TCP connection would wait.
 */
async function connectWhenFree(target: Address, signal: AbortSignal): Promise<Deno.Conn> {
  for (let pause = FIRST_PAUSE_SECONDS;; pause = Math.min(2 * pause, LONGEST_PAUSE_SECONDS)) {
    try {
      return await Deno.connect({ ...target, signal } as Deno.ConnectOptions);
    } catch (error) {
      if (!("path" in target && error instanceof Deno.errors.WouldBlock)) throw error;
    }
    await within(pause, new Promise((resolve) => signal.onabort = resolve));
    signal.throwIfAborted();
  }
}
