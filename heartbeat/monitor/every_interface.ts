import type { Endpoint } from "../protocol/endpoint.ts";

/**
 * Returns the endpoints to bind in order to listen on every interface. A socket on `::` usually
 * receives IPv4 too, but not on Windows, or on Linux with `bindv6only`. Deno cannot query that
 * setting, so this function binds trial sockets: `::` and `0.0.0.0` can share a port only if the
 * socket on `::` is IPv6-only.
 */
export function everyInterface(port: number, onWarning: (message: string) => void): Endpoint[] {
  const six = { hostname: "::", port }, four = { hostname: "0.0.0.0", port };
  // The trial binds `0.0.0.0`. Without net permission for that address, Deno could prompt the user
  // for it, so skip the trial unless the permission is already granted.
  if (Deno.permissions.querySync({ name: "net", host: `0.0.0.0:${port}` }).state !== "granted") {
    if (Deno.build.os === "windows") {
      onWarning(`Only IPv6 is heard: add 0.0.0.0:${port} to --allow-net`);
    }
    return [hasIPv6() ? six : four];
  }
  if (!hasIPv6()) return [four];

  let trial: Deno.DatagramConn;
  try {
    trial = Deno.listenDatagram({ transport: "udp", ...four });
  } catch {
    // The caller's own bind will fail in the same way, and report the error.
    return [four];
  }
  try {
    const chosen = (trial.addr as Deno.NetAddr).port;
    Deno.listenDatagram({ transport: "udp", ...six, port: chosen }).close();
    return [{ ...six, port: chosen }, { ...four, port: chosen }];
  } catch {
    return [six];
  } finally {
    trial.close();
  }
}

function hasIPv6(): boolean {
  try {
    Deno.listenDatagram({ transport: "udp", hostname: "::", port: 0 }).close();
    return true;
  } catch (error) {
    // A net permission that is limited to one port forbids binding port 0. IPv6 cannot be tested
    // then, so assume that it works.
    return error instanceof Deno.errors.NotCapable;
  }
}
