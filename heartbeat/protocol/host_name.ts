/** Validates host names, and converts each to the canonical form that identifies the host. */

const NAME = /^[^\p{Z}\p{Cc}\p{Cf}\p{Cs}\uFFFD]{1,253}$/u;
/**
 * The fast path: matches ordinary names, which are already canonical. `readName` checks the length
 * separately, because a length limit would make the pattern slower.
 */
const PLAIN = /^[a-z\d._-]*[a-z\d]$/;
const IPV6 = /^\[?([\da-f.]*:[\da-f:.]*)(?:%[\w.-]+)?\]?$/;
/** Matches the trailing dot of a fully qualified DNS name. */
const ROOT_DOT = /(?<=[^.])\.$/;
const MAPPED_IPV4 = /^::ffff:([\da-f]{1,4}):([\da-f]{1,4})$/;

/** The description of a valid name, for use in error messages. */
export const NAME_RULE = "a name has 1 to 253 characters, and no spaces or control characters";

export function isName(text: string): boolean {
  return NAME.test(text);
}

/**
 * Lower-cases a name, normalizes it to NFC, and drops its final dot. An IPv6 address is written in
 * its compressed form without brackets or a zone, and an IPv4-mapped address as plain IPv4, so that
 * every spelling of an address identifies the same host.
 */
export function canonicalName(name: string): string {
  if (PLAIN.test(name)) return name;
  const lower = name.toLowerCase().normalize("NFC").replace(ROOT_DOT, "");
  const literal = IPV6.exec(lower)?.[1];
  const address = literal && URL.parse(`http://[${literal}]`)?.hostname.slice(1, -1);
  if (!address) return lower;
  const halves = MAPPED_IPV4.exec(address)?.slice(1).map((hex) => parseInt(hex, 16));
  return halves?.flatMap((half) => [half >> 8, half & 0xff]).join(".") ?? address;
}

/** Returns the canonical form of `text`, or undefined if it is not a valid name. */
export function readName(text: string): string | undefined {
  if (text.length <= 253 && PLAIN.test(text)) return text;
  return isName(text) ? canonicalName(text) : undefined;
}

/** Joins the first `most` names for a message, and counts the rest. */
export function listNames(names: readonly string[], most = 20): string {
  const shown = names.slice(0, most).join(", ");
  return names.length > most ? `${shown}, and ${names.length - most} more` : shown;
}
