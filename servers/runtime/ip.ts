/** IP addresses as text, spelled as Deno spells a client's. */

/** How an IPv6 address starts that holds an IPv4 one. */
const MAPPED = [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 255, 255];

/** 4 or 6, or 0 for any other text. Importing `node:net` for this would slow every start. */
export function ipVersion(text: string): number {
  return process.getBuiltinModule("node:net").isIP(text);
}

export function formatIPv4(bytes: Uint8Array, at: number): string {
  return `${bytes[at]}.${bytes[at + 1]}.${bytes[at + 2]}.${bytes[at + 3]}`;
}

/** In the short form of RFC 5952, or as the IPv4 address within it. */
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

/** Spells an IPv6 address afresh. Any other text stays as it is. */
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
