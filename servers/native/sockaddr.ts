/**
 * Converts between the kernel's `sockaddr` structs and Deno's address objects. An address must come
 * out as Deno would format it, so that it compares equal to the same address obtained from Deno.
 * The exception is an IPv4-mapped IPv6 address, which the library always converts to plain IPv4.
 */

import type { Address } from "../runtime/address.ts";
import { formatIPv4, formatIPv6 } from "../runtime/ip.ts";
import type { Libc } from "./libc.ts";

/** The size of `struct sockaddr_storage`, which holds an address of any family. */
export const SOCKADDR_SIZE = 128;

const [AF_UNIX, AF_INET, AF_INET6] = [1, 2, 10];
const [INET_SIZE, INET6_SIZE] = [16, 28];
/** The byte offsets of `sin_port`, `sun_path`, `sin_addr` and `sin6_addr`. The family is at 0. */
const [PORT, PATH, HOST, HOST6] = [2, 2, 4, 8];
/** The longest Unix socket path in bytes: the 108 of `sun_path`, less the terminating NUL. */
const LONGEST_PATH = 107;
const IP_LITERAL = /^[\da-f.:]{2,45}$/i;

const encoder = new TextEncoder();
const decoder = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

/**
 * Parses the `sockaddr` in the first `length` bytes of `name`, as a datagram socket's address. An
 * unnamed Unix socket gets a `null` path. An IPv4-mapped IPv6 address is returned as IPv4.
 */
export function readAddress(name: Uint8Array, length: number): Address {
  if (length <= PATH) return { transport: "unixpacket", path: null as never };
  if (name[0] === AF_UNIX) return { transport: "unixpacket", path: readPath(name, length) };
  const hostname = name[0] === AF_INET ? formatIPv4(name, HOST) : formatIPv6(name, HOST6);
  return { transport: "udp", hostname, port: name[PORT] << 8 | name[PORT + 1] };
}

function readPath(name: Uint8Array, length: number): string {
  // An abstract name starts with a NUL and may contain more. A file path ends with a NUL, which is
  // dropped.
  const path = name.subarray(PATH, name[PATH] === 0 ? length : length - 1);
  try {
    return decoder.decode(path);
  } catch {
    throw new Deno.errors.InvalidData("The sender's path is not valid UTF-8");
  }
}

/**
 * A reusable `sockaddr` for the destination of a send. The host or path is parsed only if it
 * differs from that of the previous send.
 */
export class Destination {
  readonly name: Uint8Array<ArrayBuffer> = new Uint8Array(SOCKADDR_SIZE);
  length = 0;

  readonly #libc: Libc;
  readonly #text = new Uint8Array(SOCKADDR_SIZE);
  readonly #host = this.name.subarray(HOST);
  readonly #host6 = this.name.subarray(HOST6);
  readonly #path = this.name.subarray(PATH, PATH + LONGEST_PATH);
  #last: string | undefined;

  constructor(libc: Libc) {
    this.#libc = libc;
  }

  /**
   * Writes `address` into `name`. Returns false for a host name or an invalid address. The caller
   * should then send through Deno's own API, which resolves the host name or reports the error.
   */
  set(address: Address): boolean {
    const place = address.transport === "udp" ? address.hostname : (address as Deno.UnixAddr).path;
    if (place !== this.#last) {
      this.#last = place;
      this.name.fill(0);
      this.length = "path" in address ? this.#writePath(place) : this.#writeHost(place);
    }
    if (address.transport === "udp") {
      this.name[PORT] = address.port >> 8;
      this.name[PORT + 1] = address.port;
    }
    return this.length > 0;
  }

  #writeHost(hostname: string): number {
    if (!IP_LITERAL.test(hostname)) return 0;
    const six = hostname.includes(":");
    const family = this.name[0] = six ? AF_INET6 : AF_INET;
    this.#text[encoder.encodeInto(hostname, this.#text).written] = 0;
    const parsed = this.#libc.symbols.inet_pton(family, this.#text, six ? this.#host6 : this.#host);
    return parsed !== 1 ? 0 : six ? INET6_SIZE : INET_SIZE;
  }

  #writePath(path: string): number {
    const { read, written } = encoder.encodeInto(path, this.#path);
    if (read < path.length || path.indexOf("\0") > 0) return 0;
    this.name[0] = AF_UNIX;
    return PATH + written;
  }
}
