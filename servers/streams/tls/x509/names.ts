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
  /** Canonical for `DIRECTORY`, and otherwise a character for each byte. */
  readonly text: string;
}

export interface NameConstraints {
  readonly permitted: GeneralName[];
  readonly excluded: GeneralName[];
}

function lowerCase(text: string): string {
  return text.replace(/[A-Z]/g, (letter) => letter.toLowerCase());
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
      if (type === EMAIL_ADDRESS) emails.push(tag === IA5_STRING ? text : "");
      return `${type}=${lowerCase(text).split(/[ \t-\r]+/).filter(Boolean).join(" ")}`;
    })
  );
  const canonical = parts.map((part) => JSON.stringify(part.sort())).join("");
  return { encoded: bytes.toHex(), canonical, commonNames, emails };
}

export function readGeneralNames(bytes: Uint8Array): GeneralName[] {
  return der.elementsOf(bytes).map(({ tag: kind, content }) => {
    der.expect(KINDS.includes(kind));
    if (kind === OTHER) return readOtherName(content);
    if (kind !== DIRECTORY) return { kind, text: der.latin1(content) };
    return { kind, text: readDistinguishedName(der.contentOf(content, der.SEQUENCE)).canonical };
  });
}

/** An e-mail address in UTF-8 is constrained by its host, which can be compared if it is ASCII. */
function readOtherName(bytes: Uint8Array): GeneralName {
  const [type, value] = der.fieldsOf(bytes, der.OID, 0xa0);
  if (type.toHex() !== UTF8_MAILBOX) return { kind: OTHER, text: der.latin1(bytes) };
  const address = der.latin1(der.elementsOf(value)[0].content);
  return { kind: EMAIL, text: address.match(/@[\w.-]+$/)?.[0] ?? "" };
}

export function readNameConstraints(bytes: Uint8Array): NameConstraints {
  const [permitted, excluded] = der.fieldsOf(bytes, 0xa0 | der.OPTIONAL, 0xa1 | der.OPTIONAL)
    .map((subtrees) => der.listOf(subtrees, der.SEQUENCE).flatMap(readGeneralNames));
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
    ...hosts.map((text) => ({ kind: DNS, text })),
  ];
}

export function permits({ permitted, excluded }: NameConstraints, names: GeneralName[]): boolean {
  if (names.length * (permitted.length + excluded.length) > MOST_COMPARISONS) return false;
  return names.every((name) => {
    const compare = (bases: GeneralName[]): (boolean | undefined)[] =>
      bases.filter(({ kind }) => kind === name.kind).map(({ text }) => isWithin(text, name));
    const matches = compare(permitted);
    return (matches.length === 0 || matches.includes(true)) &&
      compare(excluded).every((match) => match === false);
  });
}

/** Gives `undefined` for a name that cannot be compared, which then fails either kind of list. */
function isWithin(base: string, { kind, text }: GeneralName): boolean | undefined {
  if (kind === DIRECTORY) return text.startsWith(base);
  if (kind === IP) {
    return base.length === 2 * text.length &&
      [...text].every((byte, i) =>
        ((byte.charCodeAt(0) ^ base.charCodeAt(i)) & base.charCodeAt(text.length + i)) === 0
      );
  }
  if (text.includes("\0")) return;
  if (kind === DNS) return base === "" || isHost(base, text) || isHost(`.${base}`, text);
  if (kind === URI) {
    const host = text.match(/^[^:]+:\/\/([\w.-]+)(:\d+(\/.*)?|\/[^:]*)?$/)?.[1];
    return host === undefined ? undefined : isHost(base, host);
  }
  if (kind === EMAIL && text.includes("@")) {
    const [user, host] = text.split(/@(?=[^@]*$)/);
    const [baseHost, baseUser] = base.split(/@(?=[^@]*$)/).reverse();
    return (!baseUser || baseUser === user) && isHost(baseHost, host);
  }
}

/** A base with a leading dot stands for every host beneath it. */
function isHost(base: string, host: string): boolean {
  return base.startsWith(".")
    ? lowerCase(host).endsWith(lowerCase(base))
    : lowerCase(host) === lowerCase(base);
}
