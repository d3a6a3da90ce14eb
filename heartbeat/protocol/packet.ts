/**
 * The wire format: `PyHB`, then `key=value` fields split by spaces. A signed packet ends in
 * ` sig=HEX`, the HMAC-SHA-256 of every byte before it.
 */
import { isUtf8 } from "node:buffer";
import type { Signer } from "./hmac.ts";
import { readName } from "./host_name.ts";

/** The fields of one packet. */
export interface Beat {
  name?: string;
  /** Announces a pause of this many seconds, during which the host is not expected to beat. */
  away?: number;
  leave?: boolean;
  /** The host's own timeout in seconds, which overrides the monitor's. */
  timeout?: number;
  /** The sender's clock in Unix milliseconds. Only a signed packet has this timestamp. */
  stamp?: number;
}

/** Why a packet could not be decoded or verified. */
export type PacketFault =
  | "no_beat"
  | `bad_${"field" | "name" | "away" | "timeout" | "leave" | "signature"}`
  | "no_stamp"
  | "unsigned";

/** The size limit of a packet, which is about twice what the longest name and every field need. */
export const MAX_PACKET_BYTES = 2048;
/**
 * A pause lasts at most a year. A host that is gone for longer should send `leave`, which asks the
 * monitor to forget the host.
 */
export const MAX_AWAY_SECONDS = 365 * 86_400;
/**
 * The longest timeout that a host may set. It is 400 days, so that a host that beats only once a
 * year, such as a yearly cron job, can be a few weeks late.
 */
export const MAX_TIMEOUT_SECONDS = 400 * 86_400;
/** How far a timestamp may be from the monitor's clock. A day tolerates a wrong time zone. */
export const MAX_SKEW_MS = 86_400_000;

/**
 * Whether the sender's timestamp `stamp` is more than a second ahead of the monitor's time `wall`,
 * which is more than ordinary clock drift. Both are Unix milliseconds.
 */
export function isAhead(stamp: number, wall: number): boolean {
  return stamp - wall > 1000;
}

const SIGNATURE_MARK = " sig=";
const SIGNATURE_LENGTH = 64;
const [SPACE, ZERO] = [0x20, 0x30];
const KNOWN_FIELDS = ["name", "time", "sig", "timeout", "away", "leave"] as const;

type Fields = Partial<Record<typeof KNOWN_FIELDS[number], string>>;

const encoder = new TextEncoder();
// `ignoreBOM` keeps a byte-order mark, so that different packets never decode to the same text. The
// decoder's `fatal` option is slow, so `textOf` checks for invalid UTF-8 itself.
const decoder = new TextDecoder("utf-8", { ignoreBOM: true });

/**
 * Whether the packet has the ASCII text `expected` at offset `start`. The comparison takes constant
 * time, so that its duration does not reveal how much of a forged signature is correct.
 */
function matchesAt(packet: Uint8Array, start: number, expected: string): boolean {
  let difference = 0;
  for (let i = 0; i < expected.length; i++) {
    difference |= packet[start + i] ^ expected.charCodeAt(i);
  }
  return difference === 0;
}

/**
 * Builds a packet. With `sign`, `beat` must have `name` and `stamp`, because `decodePacket` rejects
 * a signed packet that lacks either when it verifies the signature.
 */
export function encodePacket(beat: Beat, sign?: Signer): Uint8Array {
  let text = "PyHB";
  if (beat.name !== undefined) text += ` name=${beat.name}`;
  if (beat.away !== undefined) text += ` away=${Number(beat.away.toFixed(3))}`;
  if (beat.leave) text += " leave=1";
  if (beat.timeout !== undefined) text += ` timeout=${Number(beat.timeout.toFixed(3))}`;
  if (sign) {
    text += ` time=${beat.stamp}`;
    text += SIGNATURE_MARK + sign(encoder.encode(text));
  }
  return encoder.encode(text);
}

/**
 * Returns the packet's fields, or the reason that it is invalid, and never throws. Unless `keys` is
 * empty, the packet must be signed with one of them.
 */
export function decodePacket(packet: Uint8Array, keys: readonly Signer[]): Beat | PacketFault {
  const text = textOf(packet) ?? "";
  if (text === "PyHB") return keys.length > 0 ? "unsigned" : {};
  if (!text.startsWith("PyHB ")) return "no_beat";
  const fields = fieldsOf(text);
  if (!fields) return "bad_field";
  const beat = beatOf(fields);
  if (typeof beat === "string" || keys.length === 0) return beat;

  const { sig, time = "" } = fields;
  if (sig === undefined) return "unsigned";
  // The signature has to be the last field, because anything after it would be unsigned.
  const signed = lastSpaceIn(packet);
  const isSigned = sig.length === SIGNATURE_LENGTH && matchesAt(packet, signed, SIGNATURE_MARK) &&
    keys.some((sign) => matchesAt(packet, signed + SIGNATURE_MARK.length, sign(packet, signed)));
  if (!isSigned) return "bad_signature";

  const stamp = stampOf(time);
  // A signed beat needs a name, because the source address is not signed and could be forged.
  if (beat.name === undefined || stamp === undefined) return "no_stamp";
  beat.stamp = stamp;
  return beat;
}

// The next two functions are written as loops for speed. `lastSpaceIn` is several times as fast as
// `lastIndexOf`, and `stampOf` is several times as fast as a regex followed by `Number`.

function lastSpaceIn(packet: Uint8Array): number {
  let at = packet.length - 1;
  while (at >= 0 && packet[at] !== SPACE) at--;
  return at;
}

/** Parses 1 to 15 digits, and returns undefined for anything else. */
function stampOf(text: string): number | undefined {
  if (text.length === 0 || text.length > 15) return undefined;
  let stamp = 0;
  for (let i = 0; i < text.length; i++) {
    const digit = text.charCodeAt(i) - ZERO;
    if (digit < 0 || digit > 9) return undefined;
    stamp = 10 * stamp + digit;
  }
  return stamp;
}

/**
 * Returns the packet's text without the line ending that `echo` adds. Returns undefined if the
 * packet is too long or is not UTF-8.
 */
function textOf(packet: Uint8Array): string | undefined {
  if (packet.length > MAX_PACKET_BYTES) return undefined;
  // Skip the decoder for a bare `PyHB`, because decoding would cost more than all the other work on
  // that packet.
  if (packet.length === 4 && matchesAt(packet, 0, "PyHB")) return "PyHB";
  const text = decoder.decode(packet);
  if (text.includes("\uFFFD") && !isUtf8(packet)) return undefined;
  return text.endsWith("\n") ? text.slice(0, text.endsWith("\r\n") ? -2 : -1) : text;
}

/**
 * Splits a packet's text into fields, and ignores unknown keys. Returns undefined if a field is not
 * `key=value`, or if a known key is repeated.
 */
function fieldsOf(text: string): Fields | undefined {
  const fields: Fields = {};
  for (let start = "PyHB ".length, end; start < text.length; start = end + 1) {
    end = text.indexOf(" ", start);
    if (end < 0) end = text.length;
    if (end === start) continue;
    const equals = text.indexOf("=", start);
    if (equals <= start || equals > end) return undefined;
    const given = text.slice(start, equals);
    const key = KNOWN_FIELDS.find((known) => known === given);
    if (key && fields[key] !== undefined) return undefined;
    if (key) fields[key] = text.slice(equals + 1, end);
  }
  return fields;
}

function beatOf({ name, away, timeout, leave }: Fields): Beat | PacketFault {
  const beat: Beat = {};
  if (name !== undefined) {
    beat.name = readName(name);
    if (beat.name === undefined) return "bad_name";
  }
  if (away !== undefined) {
    if (!isSeconds(away, 0, MAX_AWAY_SECONDS)) return "bad_away";
    beat.away = Number(away);
  }
  if (timeout !== undefined) {
    if (!isSeconds(timeout, 0.001, MAX_TIMEOUT_SECONDS)) return "bad_timeout";
    beat.timeout = Number(timeout);
  }
  if (leave !== undefined) {
    if (leave !== "1" || away !== undefined) return "bad_leave";
    beat.leave = true;
  }
  return beat;
}

function isSeconds(text: string, least: number, most: number): boolean {
  return /^\d+(\.\d+)?$/.test(text) && Number(text) >= least && Number(text) <= most;
}
