import type { Endpoint } from "../protocol/endpoint.ts";

/**
 * What to bind in order to hear every interface. That is `::` alone where it takes in IPv4, but on
 * Windows, and on Linux with `bindv6only`, it does not. Deno cannot ask, so this tries: only there
 * can `::` be bound beside `0.0.0.0`.
 */
export function everyInterface(port: number, onWarning: (message: string) => void): Endpoint[] {
  const six = { hostname: "::", port }, four = { hostname: "0.0.0.0", port };
  // Asking for a permission that the IPv6 socket does not need could bring up a prompt.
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
    // Binding it in earnest gives the error.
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
    // Permissions narrowed to one port refuse this probe, and say nothing about IPv6.
    return error instanceof Deno.errors.NotCapable;
  }
}
