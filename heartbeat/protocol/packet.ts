/**
 * The wire format: `PyHB`, then `key=value` fields split by spaces. A signed packet ends in
 * ` sig=HEX`, the HMAC-SHA-256 of every byte before it.
 */
import type { Signer } from "./hmac.ts";
import { canonicalName, isName } from "./host_name.ts";

/** What one packet says. */
export interface Beat {
  name?: string;
  /** Seconds in which no beat is to be expected. */
  away?: number;
  leave?: boolean;
  /** Seconds of silence after which this host is down, in place of the monitor's time-out. */
  timeout?: number;
  /** The sender's clock in Unix milliseconds. Only a packet that is signed has one. */
  stamp?: number;
}

/** Why a packet says nothing. */
export type PacketFault = "malformed" | "unsigned" | "bad_signature";

/** Twice what the longest name and every field need. */
export const MAX_PACKET_BYTES = 2048;
/** A year: a host that leaves for longer should say `leave`. */
export const MAX_AWAY_SECONDS = 365 * 86_400;
/** A year and a month, so that a yearly job has room to be late. */
export const MAX_TIMEOUT_SECONDS = 400 * 86_400;
/** How far a stamp may be from the monitor's clock: a wrong time zone is well within it. */
export const MAX_SKEW_MS = 86_400_000;

const SIGNATURE_MARK = " sig=";
const SPACE = 0x20;
const KNOWN_FIELDS = ["name", "away", "leave", "timeout", "time", "sig"];

const encoder = new TextEncoder();
// Invalid UTF-8 has to fail, and a byte-order mark to stay, or two packets could share one text.
const decoder = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

/** Takes the same time wherever the two differ. */
function sameSignature(given: string, right: string): boolean {
  let difference = given.length ^ right.length;
  for (let i = 0; i < right.length; i++) difference |= given.charCodeAt(i) ^ right.charCodeAt(i);
  return difference === 0;
}

/** Builds a packet. To be signed, `beat` needs a name and a stamp. */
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

/** Reads any bytes without throwing. Given keys, it accepts only what one of them signed. */
export function decodePacket(packet: Uint8Array, keys: readonly Signer[]): Beat | PacketFault {
  const text = textOf(packet) ?? "";
  if (text === "PyHB") return keys.length > 0 ? "unsigned" : {};
  const fields = text.startsWith("PyHB ") && fieldsOf(text);
  const beat = fields && beatOf(fields);
  if (!beat) return "malformed";
  if (keys.length === 0) return beat;

  if (!fields.has("sig")) return "unsigned";
  // All that follows the mark is taken as the signature, so no field can hide behind it.
  const signature = text.slice(text.indexOf(SIGNATURE_MARK) + SIGNATURE_MARK.length);
  const signed = packet.subarray(0, packet.lastIndexOf(SPACE));
  if (!keys.some((sign) => sameSignature(signature, sign(signed)))) return "bad_signature";

  // The source address is not signed, so only a name can say whose beat this is.
  const time = fields.get("time") ?? "";
  if (beat.name === undefined || !/^\d{1,15}$/.test(time)) return "malformed";
  beat.stamp = Number(time);
  return beat;
}

/** The packet as text, less the line ending that a shell adds. */
function textOf(packet: Uint8Array): string | undefined {
  if (packet.length > MAX_PACKET_BYTES) return undefined;
  try {
    const text = decoder.decode(packet);
    return text.endsWith("\n") ? text.slice(0, text.endsWith("\r\n") ? -2 : -1) : text;
  } catch {
    return undefined;
  }
}

function fieldsOf(text: string): Map<string, string> | undefined {
  const fields = new Map<string, string>();
  for (const field of text.slice("PyHB ".length).split(" ")) {
    if (field === "") continue;
    const equals = field.indexOf("=");
    const key = field.slice(0, equals);
    if (equals < 1 || fields.has(key)) return undefined;
    if (KNOWN_FIELDS.includes(key)) fields.set(key, field.slice(equals + 1));
  }
  return fields;
}

function beatOf(fields: Map<string, string>): Beat | undefined {
  const beat: Beat = {};
  const name = fields.get("name");
  if (name !== undefined) {
    if (!isName(name)) return undefined;
    beat.name = canonicalName(name);
  }
  const away = fields.get("away");
  if (away !== undefined) {
    if (!isSeconds(away, 0, MAX_AWAY_SECONDS)) return undefined;
    beat.away = Number(away);
  }
  const timeout = fields.get("timeout");
  if (timeout !== undefined) {
    if (!isSeconds(timeout, 0.001, MAX_TIMEOUT_SECONDS)) return undefined;
    beat.timeout = Number(timeout);
  }
  if (fields.has("leave")) {
    if (fields.get("leave") !== "1" || away !== undefined) return undefined;
    beat.leave = true;
  }
  return beat;
}

function isSeconds(text: string, least: number, most: number): boolean {
  return /^\d+(\.\d+)?$/.test(text) && Number(text) >= least && Number(text) <= most;
}
