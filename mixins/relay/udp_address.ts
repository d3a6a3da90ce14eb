/** A UDP client's address as bytes. Each datagram has one, and JSON is too slow for that. */

/** Neither JSON nor V8's format starts with this byte. */
export const ADDRESS_TAG = 1;
/** The tag and the port. */
const HEAD = 3;
/** No IP address is longer as text. */
const LONGEST_HOST = 64;

const decoder = new TextDecoder();

/** Writes `value` at the start of `into` and gives the length, or 0 if it is no such address. */
export function writeAddress(value: unknown, into: Uint8Array): number {
  if (typeof value !== "object" || value === null) return 0;
  if (Object.getPrototypeOf(value) !== Object.prototype) return 0;
  const { transport, hostname, port } = value as Record<string, unknown>;
  if (transport !== "udp" || typeof hostname !== "string" || typeof port !== "number") return 0;
  if (!Object.is(port, port & 0xffff) || hostname.length > LONGEST_HOST) return 0;
  if (Object.keys(value).length !== 3) return 0;
  into[0] = ADDRESS_TAG;
  into[1] = port >> 8;
  into[2] = port;
  for (let i = 0; i < hostname.length; i++) {
    if (hostname.charCodeAt(i) > 0x7f) return 0;
    into[HEAD + i] = hostname.charCodeAt(i);
  }
  return HEAD + hostname.length;
}

export function readAddress(bytes: Uint8Array): unknown {
  const hostname = decoder.decode(bytes.subarray(HEAD));
  return { transport: "udp", hostname, port: bytes[1] << 8 | bytes[2] };
}
