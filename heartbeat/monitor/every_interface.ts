import type { Endpoint } from "../protocol/endpoint.ts";

/**
 * Returns the endpoints to bind in order to listen on every interface. Usually `::` also receives
 * IPv4, but not on Windows, or on Linux with `bindv6only`. Deno cannot query that setting, so this
 * tests it: `::` can be bound beside `0.0.0.0` only if it is IPv6-only.
 */
export function everyInterface(port: number, onWarning: (message: string) => void): Endpoint[] {
  const six = { hostname: "::", port }, four = { hostname: "0.0.0.0", port };
  // Skip the test without permission for `0.0.0.0`, because binding it could show a prompt.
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
    // A permission that is limited to one port refuses this test, so assume that IPv6 works.
    return error instanceof Deno.errors.NotCapable;
  }
}
