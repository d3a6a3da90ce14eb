/** Parses the header of HAProxy's PROXY protocol, as text (version 1) or binary (version 2). */

import type { Address } from "../../runtime/address.ts";
import { formatIPv4, formatIPv6, ipVersion, normalizeIPv6 } from "../../runtime/ip.ts";
import { show } from "../../runtime/rules.ts";

export interface Header {
  /** The length of the header in bytes. The client's own data follows the header. */
  readonly length: number;
  /**
   * The client's address, and the address that the client connected to. Absent if the load balancer
   * made the connection for itself, as for a health check, or does not know the addresses.
   */
  readonly ends?: readonly [source: Address, destination: Address];
}

const TEXT_START = new TextEncoder().encode("PROXY ");
/** The longest version 1 header that the specification allows, in bytes, including its CRLF. */
const LONGEST_TEXT = 107;
const TEXT = /^PROXY (?:UNKNOWN[^]*|TCP([46]) (\S+) (\S+) (0|[1-9]\d{0,4}) (0|[1-9]\d{0,4}))\r\n$/;

const BINARY_START = new TextEncoder().encode("\r\n\r\n\0\r\nQUIT\n");
/**
 * The bytes that every binary header has: `BINARY_START` (12), the version and command (1), the
 * family and protocol (1), and the length of the rest (2).
 */
const FIXED_PART = 16;
const [LOCAL, PROXY] = [0x20, 0x21];
const [INET, INET6, UNIX] = [1, 2, 3];
const [STREAM, DATAGRAM] = [1, 2];
/** The bytes in one address, by family. For `INET` and `INET6`, two ports follow the addresses. */
const ADDRESS_SIZES = { [INET]: 4, [INET6]: 16, [UNIX]: 108 };

/**
 * Parses the header at the start of `bytes`. Returns `undefined` if the header is incomplete, and
 * throws `InvalidData` if it is malformed.
 */
export function parseHeader(bytes: Uint8Array): Header | undefined {
  const mayBe = (start: Uint8Array): boolean =>
    start.every((byte, i) => i >= bytes.length || byte === bytes[i]);
  if (mayBe(TEXT_START)) return parseText(bytes);
  if (mayBe(BINARY_START)) return parseBinary(bytes);
  refuse(`it begins with ${show(latin1(bytes.subarray(0, FIXED_PART)))}`);
}

function refuse(cause: string): never {
  throw new Deno.errors.InvalidData(`Cannot read the PROXY header: ${cause}`);
}

function latin1(bytes: Uint8Array): string {
  return String.fromCharCode(...bytes);
}

function parseText(bytes: Uint8Array): Header | undefined {
  const text = latin1(bytes.subarray(0, LONGEST_TEXT));
  const length = text.indexOf("\r\n") + 2;
  if (length < 2) {
    return text.length < LONGEST_TEXT ? undefined : refuse(`no CRLF in ${LONGEST_TEXT} bytes`);
  }
  const line = text.slice(0, length);
  const malformed = (): never => refuse(`${show(line)} is malformed`);
  const [, version, source, destination, ...ports] = line.match(TEXT) ?? malformed();
  if (!version) return { length };
  const [from, to] = [source, destination].map((host, i): Address => {
    const port = Number(ports[i]);
    if (ipVersion(host) !== Number(version) || host.includes("%") || port > 65535) malformed();
    return { transport: "tcp", hostname: normalizeIPv6(host), port };
  });
  return { length, ends: [from, to] };
}

function parseBinary(bytes: Uint8Array): Header | undefined {
  if (bytes.length < FIXED_PART) return;
  const fields = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  const [command, family, protocol] = [bytes[12], bytes[13] >> 4, bytes[13] & 0xf];
  const length = FIXED_PART + fields.getUint16(14);
  if (command !== LOCAL && command !== PROXY) {
    refuse(`there is no version ${command >> 4} with a command ${command & 0xf}`);
  }
  if (command === PROXY && (family > UNIX || protocol > DATAGRAM)) {
    refuse(`there is no family ${family} with a protocol ${protocol}`);
  }
  if (bytes.length < length) return;
  if (command === LOCAL || family === 0 || protocol === 0) return { length };

  const size = ADDRESS_SIZES[family];
  const portsAt = FIXED_PART + 2 * size;
  if (length < portsAt + (family === UNIX ? 0 : 4)) refuse("it is too short for its addresses");
  const [from, to] = [0, 1].map((i): Address => {
    const address = bytes.subarray(FIXED_PART + i * size, FIXED_PART + (i + 1) * size);
    if (family === UNIX) {
      const path = new TextDecoder().decode(address).replace(/(?<=.)\0[^]*/, "");
      const transport = protocol === STREAM ? "unix" : "unixpacket";
      return { transport, path: (path === "\0" ? null : path) as string };
    }
    const hostname = (family === INET ? formatIPv4 : formatIPv6)(address, 0);
    const port = fields.getUint16(portsAt + 2 * i);
    return { transport: protocol === STREAM ? "tcp" : "udp", hostname, port };
  });
  return { length, ends: [from, to] };
}
