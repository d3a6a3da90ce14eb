/**
 * Formats IP addresses in the same way as Deno formats a client's address, except that an
 * IPv4-mapped IPv6 address becomes plain IPv4.
 */

/** The first 12 bytes of an IPv4-mapped IPv6 address (`::ffff:a.b.c.d`). */
const MAPPED = [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 255, 255];

/**
 * Returns 4 or 6 for an IP address of that version, and 0 for any other text. `node:net` is loaded
 * on first use, because a static import would slow down every program's start.
 */
export function ipVersion(text: string): number {
  return process.getBuiltinModule("node:net").isIP(text);
}

export function formatIPv4(bytes: Uint8Array, at: number): string {
  return `${bytes[at]}.${bytes[at + 1]}.${bytes[at + 2]}.${bytes[at + 3]}`;
}

/**
 * Formats the 16 bytes at offset `at` in the short form of RFC 5952. An IPv4-mapped address is
 * formatted as plain IPv4.
 */
export function formatIPv6(bytes: Uint8Array, at: number): string {
  if (MAPPED.every((byte, i) => bytes[at + i] === byte)) return formatIPv4(bytes, at + 12);
  const groups: string[] = [];
  let gapEnd = 0, gap = 0;
  for (let i = at, zeros = 0; i < at + 16; i += 2) {
    const group = bytes[i] << 8 | bytes[i + 1];
    groups.push(group.toString(16));
    zeros = group === 0 ? zeros + 1 : 0;
    if (zeros > gap) [gap, gapEnd] = [zeros, groups.length];
  }
  if (gap < 2) return groups.join(":");
  return `${groups.slice(0, gapEnd - gap).join(":")}::${groups.slice(gapEnd).join(":")}`;
}

/** Rewrites an IPv6 address as {@linkcode formatIPv6} formats it, and returns other text as is. */
export function normalizeIPv6(text: string): string {
  if (ipVersion(text) !== 6) return text;
  const [head, tail = []] = text.split("::").map((part) => part.split(":").flatMap(bytesOf));
  const bytes = new Uint8Array(16);
  bytes.set(head);
  bytes.set(tail, bytes.length - tail.length);
  return formatIPv6(bytes, 0);
}

function bytesOf(group: string): number[] {
  if (group.includes(".")) return group.split(".").map(Number);
  return group ? [parseInt(group, 16) >> 8, parseInt(group, 16) & 0xff] : [];
}
