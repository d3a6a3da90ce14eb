/** The header of HAProxy's PROXY protocol, in its text form (version 1) and its binary one (2). */

import type { Address } from "../../runtime/address.ts";
import { formatIPv4, formatIPv6, ipVersion, normalizeIPv6 } from "../../runtime/ip.ts";
import { show } from "../../runtime/rules.ts";

export interface Header {
  /** How many bytes it takes up. What follows is the client's. */
  readonly length: number;
  /** The client, and what it dialled. Absent if the balancer speaks for itself, or cannot tell. */
  readonly ends?: readonly [source: Address, destination: Address];
}

const TEXT_START = new TextEncoder().encode("PROXY ");
const LONGEST_TEXT = 107;
const TEXT = /^PROXY (?:UNKNOWN[^]*|TCP([46]) (\S+) (\S+) (0|[1-9]\d{0,4}) (0|[1-9]\d{0,4}))\r\n$/;

const BINARY_START = new TextEncoder().encode("\r\n\r\n\0\r\nQUIT\n");
/** The start, the version and command, the family and protocol, and the length of the rest. */
const FIXED_PART = 16;
const [LOCAL, PROXY] = [0x20, 0x21];
const [INET, INET6, UNIX] = [1, 2, 3];
const [STREAM, DATAGRAM] = [1, 2];
/** The size of one address, by family. Ports follow a pair of the first two kinds. */
const ADDRESS_SIZES = { [INET]: 4, [INET6]: 16, [UNIX]: 108 };

/** Reads the header that `bytes` begin with. Gives nothing if it needs more, and throws if bad. */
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
