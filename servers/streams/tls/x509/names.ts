/** The names in a certificate, and the constraints that an authority can put on them. */

import * as der from "./der.ts";

/** The tags of the kinds of alternative name. */
const OTHER = 0xa0;
const EMAIL = 0x81;
export const DNS = 0x82;
export const DIRECTORY = 0xa4;
const URI = 0x86;
const IP = 0x87;
const KINDS = [OTHER, EMAIL, DNS, 0xa3, DIRECTORY, 0xa5, URI, IP, 0x88];

const COMMON_NAME = "550403";
const EMAIL_ADDRESS = "2a864886f70d010901";
const UTF8_MAILBOX = "2b06010505070809";
const ENCODINGS: Record<number, string> = { 0x0c: "utf-8", 0x1e: "utf-16be" };
const IA5_STRING = 0x16;
/** Of names with constraints. Deno has the same limit. */
const MOST_COMPARISONS = 250_000;

/** A subject or an issuer. */
export interface DistinguishedName {
  /** The DER bytes in hex, which is what Deno compares. */
  readonly encoded: string;
  /** The same for names that differ only in case, spacing or encoding. */
  readonly canonical: string;
  readonly commonNames: string[];
  /** One that is not ASCII is empty, which no constraint permits. */
  readonly emails: string[];
}

/** An alternative name, or the base of a constraint. */
export interface GeneralName {
  readonly kind: number;
  /** Canonical for `DIRECTORY`, and otherwise a character for each byte. Hosts are lower-case. */
  readonly text: string;
}

/** `hasBounds` marks a `minimum` or `maximum`. OpenSSL then refuses every name of that kind. */
export type NameConstraints = Record<
  "permitted" | "excluded",
  (GeneralName & { readonly hasBounds: boolean })[]
>;

function lowerCase(text: string): string {
  return text.replace(/[A-Z]/g, (letter) => letter.toLowerCase());
}

/** Lower-cases a name, except for the user of an e-mail address, whose case matters. */
function foldHost(kind: number, text: string): string {
  const start = kind === EMAIL ? text.lastIndexOf("@") + 1 : 0;
  return text.slice(0, start) + lowerCase(text.slice(start));
}

export function readDistinguishedName(bytes: Uint8Array): DistinguishedName {
  const commonNames: string[] = [];
  const emails: string[] = [];
  const parts = der.listOf(bytes, der.SET).map((part) =>
    der.listOf(part, der.SEQUENCE).map((attribute) => {
      const [id, { tag, content }] = der.elementsOf(attribute);
      const type = id.content.toHex();
      const text = tag in ENCODINGS
        ? new TextDecoder(ENCODINGS[tag], { fatal: true }).decode(content)
        : der.latin1(content);
      if (type === COMMON_NAME) commonNames.push(text);
      if (type === EMAIL_ADDRESS) emails.push(tag === IA5_STRING ? foldHost(EMAIL, text) : "");
      return `${type}=${lowerCase(text).split(/[ \t-\r]+/).filter(Boolean).join(" ")}`;
    })
  );
  const canonical = parts.map((part) => JSON.stringify(part.sort())).join("");
  return { encoded: bytes.toHex(), canonical, commonNames, emails };
}

export function readGeneralNames(bytes: Uint8Array): GeneralName[] {
  return der.elementsOf(bytes).map(readGeneralName);
}

function readGeneralName({ tag: kind, content }: der.Element): GeneralName {
  der.expect(KINDS.includes(kind));
  if (kind === OTHER) return readOtherName(content);
  if (kind === DIRECTORY) {
    return { kind, text: readDistinguishedName(der.contentOf(content, der.SEQUENCE)).canonical };
  }
  const text = der.latin1(content);
  return { kind, text: [EMAIL, DNS, URI].includes(kind) ? foldHost(kind, text) : text };
}

/** An e-mail address in UTF-8 is constrained by its host, which can be compared if it is ASCII. */
function readOtherName(bytes: Uint8Array): GeneralName {
  const [type, value] = der.fieldsOf(bytes, der.OID, 0xa0);
  if (type.toHex() !== UTF8_MAILBOX) return { kind: OTHER, text: der.latin1(bytes) };
  const address = der.latin1(der.elementsOf(value)[0].content);
  return { kind: EMAIL, text: lowerCase(address).match(/@[\w.-]+$/)?.[0] ?? "" };
}

export function readNameConstraints(bytes: Uint8Array): NameConstraints {
  const [permitted, excluded] = der.fieldsOf(bytes, 0xa0 | der.OPTIONAL, 0xa1 | der.OPTIONAL)
    .map((subtrees) =>
      der.listOf(subtrees, der.SEQUENCE).map(der.elementsOf)
        .map(([base, ...bounds]) => ({ ...readGeneralName(base), hasBounds: bounds.length > 0 }))
    );
  return { permitted, excluded };
}

/** All that constraints apply to. A peer with no DNS name may be known by its common name. */
export function namesOf(
  { subject, altNames }: { subject: DistinguishedName; altNames: GeneralName[] },
  isPeer: boolean,
): GeneralName[] {
  const hosts = isPeer && !altNames.some(({ kind }) => kind === DNS)
    ? subject.commonNames.filter((name) => /\0|^\w([\w-]*\w)?(\.\w([\w-]*\w)?)+$/.test(name))
    : [];
  return [
    ...altNames,
    ...subject.canonical ? [{ kind: DIRECTORY, text: subject.canonical }] : [],
    ...subject.emails.map((text) => ({ kind: EMAIL, text })),
    ...hosts.map((text) => ({ kind: DNS, text: lowerCase(text) })),
  ];
}

export function permits({ permitted, excluded }: NameConstraints, names: GeneralName[]): boolean {
  if (names.length * (permitted.length + excluded.length) > MOST_COMPARISONS) return false;
  return names.every((name) => {
    const [allowed, denied] = [permitted, excluded]
      .map((subtrees) => subtrees.filter(({ kind }) => kind === name.kind));
    if (allowed.length + denied.length === 0) return true;
    const isWithin = matcherFor(name);
    if (!isWithin || [...allowed, ...denied].some(({ hasBounds }) => hasBounds)) return false;
    return (allowed.length === 0 || allowed.some(isWithin)) && !denied.some(isWithin);
  });
}

/**
 * Returns a test of whether the name lies within a constraint, or `undefined` if the name cannot
 * be compared. The name is parsed here, once, so a long name does not make each test slower.
 */
function matcherFor({ kind, text }: GeneralName): ((base: GeneralName) => boolean) | undefined {
  if (kind === DIRECTORY) return (base) => text.startsWith(base.text);
  if (kind === IP) {
    const bytes = [...text].map((byte) => byte.charCodeAt(0));
    return ({ text: base }) =>
      base.length === 2 * bytes.length &&
      bytes.every((byte, i) => !((byte ^ base.charCodeAt(i)) & base.charCodeAt(bytes.length + i)));
  }
  if (text.includes("\0")) return;
  if (kind === DNS) {
    return ({ text: base }) => base === "" || isHost(base, text) || isHost(`.${base}`, text);
  }
  if (kind === URI) {
    const host = text.match(/^[^:]+:\/\/([\w.-]+)(:\d+(\/.*)?|\/[^:]*)?$/)?.[1];
    return host === undefined ? undefined : (base) => isHost(base.text, host);
  }
  if (kind === EMAIL && text.includes("@")) {
    const host = text.slice(text.lastIndexOf("@") + 1);
    return ({ text: base }) => base === text || base === `@${host}` || isHost(base, host);
  }
}

/** A base with a leading dot stands for every host beneath it. */
function isHost(base: string, host: string): boolean {
  return base.startsWith(".") ? host.endsWith(base) : host === base;
}
