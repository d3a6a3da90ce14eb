import { isIPv6 } from "node:net";

/**
 * The port that the Python Cookbook's heartbeat recipe uses, so that its clients work unchanged.
 */
export const DEFAULT_PORT = 43278;

export interface Endpoint {
  hostname: string;
  port: number;
}

const HOST_AND_PORT = /^(?:\[([^\]]+)\]|([\p{L}\p{N}_.-]+))(?::(\d{1,5}))?$/u;

/**
 * Parses `HOST`, `HOST:PORT`, `IPV6`, `[IPV6]` or `[IPV6]:PORT`. Returns undefined for anything
 * else, and for a port above 65535.
 */
export function parseEndpoint(text: string): { hostname: string; port?: number } | undefined {
  if (isIPv6(text)) return { hostname: text };
  const [, ipv6, name, digits] = HOST_AND_PORT.exec(text) ?? [];
  if (!name && !isIPv6(ipv6 ?? "")) return undefined;
  const port = digits === undefined ? undefined : Number(digits);
  return (port ?? 0) > 65535 ? undefined : { hostname: name ?? ipv6, port };
}

export function formatEndpoint({ hostname, port }: Endpoint): string {
  return hostname.includes(":") ? `[${hostname}]:${port}` : `${hostname}:${port}`;
}

/**
 * Requests net permission for `host`, which may include a port, and throws unless the permission is
 * granted. Deno may prompt the user.
 */
export function requireNet(host: string): void {
  if (Deno.permissions.requestSync({ name: "net", host }).state === "granted") return;
  throw new Deno.errors.NotCapable(
    `Cannot reach ${host}: run Deno with -N, or add it to --allow-net`,
  );
}

/**
 * Returns an error that explains why `endpoint` could not be bound. `flag` is the command-line flag
 * that sets the port, which the message suggests changing.
 */
export function bindError(endpoint: Endpoint, flag: string, cause: unknown): Error {
  let reason = (cause as Error).message;
  if (cause instanceof Deno.errors.AddrInUse) {
    reason = `the port is taken; stop the program that has it, or choose another with ${flag}`;
  } else if (cause instanceof Deno.errors.AddrNotAvailable) {
    reason = "this machine has no such address; give one of its own";
  } else if (cause instanceof Deno.errors.PermissionDenied) {
    reason = `only a privileged user may; choose a port above 1023 with ${flag}`;
  }
  return new Error(`Cannot listen on ${formatEndpoint(endpoint)}: ${reason}`, { cause });
}
