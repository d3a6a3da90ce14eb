import { check, show, wholeNumber } from "./rules.ts";

/**
 * Where a TCP or UDP server binds. The host `""` is every interface (IPv4, unless the server's
 * `addressFamily` is "inet6"), and port 0 is any free port.
 */
export type HostAndPort =
  | readonly [host: string, port: number]
  | { readonly hostname: string; readonly port: number };

/** Where a Unix server binds. */
export type SocketPath = string | { readonly path: string };

/** One end of a TCP or UDP socket, in the form that Deno uses. */
export interface InetAddress<Transport extends "tcp" | "udp" = "tcp" | "udp"> {
  /** The protocol. */
  transport: Transport;
  /** The IP address. */
  hostname: string;
  /** The port. */
  port: number;
}

/** One end of a Unix socket, in the form that Deno uses. */
export interface UnixAddress<Transport extends "unix" | "unixpacket" = "unix" | "unixpacket"> {
  /** The kind of socket. */
  transport: Transport;
  /** The socket's file. Despite the type, it is `null` for a client that has not bound a file. */
  path: string;
}

/** An address as a handler sees it, since one handler may serve any transport. */
export interface SocketAddress {
  /** The transport, which determines which of the other fields are present. */
  transport: "tcp" | "udp" | "unix" | "unixpacket";
  /** The IP address. Despite the type, it is absent on a Unix socket. */
  hostname: string;
  /** The port. Despite the type, it is absent on a Unix socket. */
  port: number;
  /** On a Unix socket, its file, or `null` for a client that has not bound one. */
  path?: string | null;
}

/** The kind of address that a socket has: IPv4 ("inet"), IPv6 ("inet6") or a path ("unix"). */
export type AddressFamily = "inet" | "inet6" | "unix";

/** Whether requests are connections or single packets. */
export type SocketType = "stream" | "datagram";

export type Address = InetAddress | UnixAddress;

const PORT = wholeNumber(0, 65535);
/** The prefix with which an IPv6 socket reports the address of an IPv4 client. */
const MAPPED_IPV4 = "::ffff:";

/** Validates an address that the user passed, and converts it to the form that Deno takes. */
export function parseAddress(address: unknown, family: AddressFamily, type: SocketType): Address {
  const fields = Object(address);
  if (family === "unix") {
    const path = typeof address === "string" ? address : fields.path;
    if (typeof path !== "string" || path === "") {
      throw new TypeError(`Cannot use ${show(address)} as an address: it must be a path`);
    }
    return { transport: type === "stream" ? "unix" : "unixpacket", path };
  }
  const host = Array.isArray(address) ? address[0] : fields.hostname;
  const port = Array.isArray(address) ? address[1] : fields.port;
  if (typeof host !== "string" || fields.length > 2) {
    throw new TypeError(
      `Cannot use ${show(address)} as an address: it must be [host, port] or { hostname, port }`,
    );
  }
  check("a port", port, PORT);
  return {
    transport: type === "stream" ? "tcp" : "udp",
    hostname: normalizeHost(host, port, family),
    port,
  };
}

/**
 * Like {@linkcode parseAddress}, for a stream socket whose family is not known. A string or an
 * object with a `path` is a Unix address, and anything else is a TCP address.
 */
export function parseStreamAddress(address: unknown): Address {
  const isPath = typeof address === "string" || "path" in Object(address);
  return parseAddress(address, isPath ? "unix" : "inet", "stream");
}

/**
 * Removes the brackets from an IPv6 address. As in Python, "" becomes the wildcard address of
 * `family` and "localhost" becomes its loopback address, so that a server ported from Python
 * listens where its clients expect. "localhost" is left unchanged if `--allow-net` does not cover
 * the loopback address, because the flag may still allow the name.
 */
function normalizeHost(host: string, port: number, family: AddressFamily): string {
  if (host === "") return family === "inet6" ? "::" : "0.0.0.0";
  if (host.startsWith("[") && host.endsWith("]")) return host.slice(1, -1);
  if (host !== "localhost") return host;
  const loopback = family === "inet6" ? "[::1]" : "127.0.0.1";
  return mayReach(loopback, port) ? normalizeHost(loopback, port, family) : host;
}

/** Whether `--allow-net` covers this host and port. An IPv6 address needs its brackets. */
export function mayReach(host: string, port: number): boolean {
  return Deno.permissions.querySync({ name: "net", host: `${host}:${port}` }).state === "granted";
}

export function familyOf(address: Address): AddressFamily {
  if ("path" in address) return "unix";
  return address.hostname.includes(":") ? "inet6" : "inet";
}

/**
 * Copies one of Deno's IP addresses to a plain object, and returns a Unix address as it is. An
 * IPv4-mapped address, which is how a dual-stack socket reports an IPv4 client, becomes a plain
 * IPv4 address.
 */
export function unmap(address: Deno.Addr): Address {
  // Each address object from Deno has its own V8 hidden class, so an ordinary property read would
  // miss the inline cache every time. `Reflect.get` avoids that cost.
  const hostname: string | undefined = Reflect.get(address, "hostname");
  if (hostname === undefined) return address as UnixAddress;
  const transport = Reflect.get(address, "transport") as InetAddress["transport"];
  const port: number = Reflect.get(address, "port");
  const mapped = hostname.startsWith(MAPPED_IPV4) && hostname.includes(".");
  return { transport, hostname: mapped ? hostname.slice(MAPPED_IPV4.length) : hostname, port };
}

/** Formats any address on one line, for a log or error message. */
export function formatAddress(address: unknown): string {
  const { hostname, port, path } = Object(address);
  if (typeof hostname === "string") {
    return hostname.includes(":") ? `[${hostname}]:${port}` : `${hostname}:${port}`;
  }
  if (path === null) return "an unnamed Unix socket";
  return show(path ?? address);
}
