import { openWithDescriptor } from "../native/find_socket.ts";
import type { RawSocket } from "../native/raw_socket.ts";
import type { Address, InetAddress } from "../runtime/address.ts";
import { logWarning } from "../runtime/log.ts";
import { listenTls } from "../streams/tls/identity.ts";
import type { BindSettings } from "./bind.ts";
import { StreamListener } from "./stream_listener.ts";

/**
 * How many unanswered TCP keep-alive probes drop a connection. With `keepAlive` set to N seconds,
 * probing starts once the connection has been idle for N seconds, and the probes are spread over
 * about N more. So a dead peer is detected after about 2N seconds.
 */
const PROBES = 3;

/** Opens the socket of a TCP or Unix stream server. */
export function listenForStreams(address: Address, settings: BindSettings): StreamListener {
  const listener = "path" in address
    ? Deno.listen({ transport: "unix", path: address.path })
    : listenOnTcp(address, settings);
  return new StreamListener(listener, settings);
}

function listenOnTcp({ hostname, port }: InetAddress, settings: BindSettings): Deno.Listener {
  const { tls, keepAlive, requestQueueSize: tcpBacklog, allowReusePort: reusePort } = settings;
  if (reusePort && !["linux", "android"].includes(Deno.build.os)) {
    logWarning(settings.logger, "allowReusePort does nothing here: Deno sets it only on Linux");
  }
  const options = { hostname, port, tcpBacklog, reusePort };
  const listen = (): Deno.Listener => tls ? listenTls(options, tls) : Deno.listen(options);
  const timed = typeof keepAlive === "number";
  // Deno can turn keep-alive on only for a plain connection, and only with the default times.
  // Setting the times, or using keep-alive under TLS, needs the listener's file descriptor.
  if (!timed && !(tls && keepAlive)) return listen();
  const [listener, raw] = openWithDescriptor(listen, timed ? "keepAlive in seconds" : undefined);
  try {
    if (raw) setKeepAlive(raw, keepAlive);
  } catch (error) {
    listener.close();
    throw error;
  } finally {
    raw?.release();
  }
  return listener;
}

/**
 * Turns keep-alive on for a listener. A boolean `idleSeconds` leaves the system's default times.
 * Accepted connections inherit the option and its times.
 */
function setKeepAlive(raw: RawSocket, idleSeconds: number | boolean): void {
  raw.set("SO_KEEPALIVE", 1);
  if (typeof idleSeconds !== "number") return;
  raw.set("TCP_KEEPIDLE", idleSeconds);
  raw.set("TCP_KEEPINTVL", Math.ceil(idleSeconds / PROBES));
  raw.set("TCP_KEEPCNT", PROBES);
}
