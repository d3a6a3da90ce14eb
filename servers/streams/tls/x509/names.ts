/** Parses the names in a certificate, and checks them against a CA's name constraints. */

import * as der from "./der.ts";

/** The DER tags of the kinds of `GeneralName`. */
const OTHER = 0xa0;
const EMAIL = 0x81;
export const DNS = 0x82;
export const DIRECTORY = 0xa4;
const URI = 0x86;
const IP = 0x87;
const KINDS = [OTHER, EMAIL, DNS, 0xa3, DIRECTORY, 0xa5, URI, IP, 0x88];

/** The OIDs, as DER content in hex, of `commonName`, `emailAddress` and `SmtpUTF8Mailbox`. */
const COMMON_NAME = "550403";
const EMAIL_ADDRESS = "2a864886f70d010901";
const UTF8_MAILBOX = "2b06010505070809";
/** The encodings of UTF8String and BMPString, by DER tag. Other strings are read as Latin-1. */
const ENCODINGS: Record<number, string> = { 0x0c: "utf-8", 0x1e: "utf-16be" };
const IA5_STRING = 0x16;

/** The subject or issuer name of a certificate. */
export interface DistinguishedName {
  /**
   * The DER bytes in hex. Deno's TLS matches a certificate to its issuer byte for byte, so this is
   * the form in which to look for the issuers that Deno could choose.
   */
  readonly encoded: string;
  /**
   * A form that is the same for names that differ only in the case of ASCII letters, in spacing, or
   * in whether their text is encoded as UTF-8, UTF-16 or Latin-1.
   */
  readonly canonical: string;
  readonly commonNames: string[];
  /**
   * The `emailAddress` attributes. An attribute that is not an IA5String becomes "", which fails
   * every e-mail constraint.
   */
  readonly emails: string[];
}

/** A subject alternative name, or the name in a constraint. */
export interface GeneralName {
  readonly kind: number;
  /** For `DIRECTORY`, the canonical form of the name. Otherwise, one character for each byte. */
  readonly text: string;
}

/**
 * A name rewritten with its most general part first, such as "com.example.www", so that a
 * constraint is a string prefix. `undefined` stands for a name that cannot be compared.
 */
type Path = string | undefined;

/**
 * One name constraint, as the prefixes of the paths that it covers. As in OpenSSL, a constraint
 * with a `minimum` or `maximum` field is unsupported, so its only prefix is `undefined`, which
 * makes `permits` refuse every name of that kind.
 */
interface Subtree {
  readonly kind: number;
  readonly prefixes: Path[];
}

export type NameConstraints = Record<"permitted" | "excluded", Subtree[]>;

function lowerCase(text: string): string {
  return text.replace(/[A-Z]+/g, (letters) => letters.toLowerCase());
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
  return der.elementsOf(bytes).map(readGeneralName);
}

function readGeneralName({ tag: kind, content }: der.Element): GeneralName {
  der.expect(KINDS.includes(kind));
  if (kind === OTHER) return readOtherName(content);
  if (kind !== DIRECTORY) return { kind, text: der.latin1(content) };
  return { kind, text: readDistinguishedName(der.contentOf(content, der.SEQUENCE)).canonical };
}

/**
 * Reads an `otherName`. A UTF-8 e-mail address is reduced to "@host", so that e-mail constraints
 * apply to the address. If the host is not a plain ASCII name, the address becomes "", which fails
 * every e-mail constraint.
 */
function readOtherName(bytes: Uint8Array): GeneralName {
  const [type, value] = der.fieldsOf(bytes, der.OID, 0xa0);
  if (type.toHex() !== UTF8_MAILBOX) return { kind: OTHER, text: der.latin1(bytes) };
  const address = der.latin1(der.elementsOf(value)[0].content);
  return { kind: EMAIL, text: address.match(/@[\w.-]+$/)?.[0] ?? "" };
}

export function readNameConstraints(bytes: Uint8Array): NameConstraints {
  const [permitted, excluded] = der.fieldsOf(bytes, 0xa0 | der.OPTIONAL, 0xa1 | der.OPTIONAL)
    .map((subtrees) => der.listOf(subtrees, der.SEQUENCE).map(readSubtree));
  return { permitted, excluded };
}

function readSubtree(bytes: Uint8Array): Subtree {
  const [base, minimumOrMaximum] = der.elementsOf(bytes);
  const name = readGeneralName(base);
  return { kind: name.kind, prefixes: minimumOrMaximum ? [undefined] : prefixesOf(name) };
}

/**
 * Lists the names of a certificate that constraints apply to. `isPeer` is true for the TLS peer's
 * own certificate, and false for a CA's. As in OpenSSL, if the peer's certificate has no DNS name,
 * a common name that looks like a host name counts as a DNS name. So does a common name that
 * contains a NUL, which then fails every DNS constraint.
 */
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

/**
 * Whether all `names` satisfy the constraints. A hostile peer can send thousands of names and of
 * constraints, so comparing every pair would be too slow. Instead, each name becomes a `Path` and
 * each constraint a prefix, and `countWithin` matches them in one sorted pass.
 *
 * As in OpenSSL, a wildcard is compared as text, so excluding "a.test" does not exclude "*.test".
 */
export function permits({ permitted, excluded }: NameConstraints, names: GeneralName[]): boolean {
  return [...Map.groupBy(names, ({ kind }) => kind)].every(([kind, names]) => {
    const [allowed, denied] = [permitted, excluded]
      .map((list) => list.flatMap((subtree) => subtree.kind === kind ? subtree.prefixes : []));
    if (allowed.length + denied.length === 0) return true;
    const paths = names.map(pathOf);
    return (allowed.length === 0 || countWithin(allowed, paths) === paths.length) &&
      countWithin(denied, paths) === 0;
  });
}

/**
 * Counts the `paths` that start with one of `prefixes`. Returns `NaN`, which fails every
 * comparison, if either list has an `undefined`.
 */
function countWithin(prefixes: Path[], paths: Path[]): number {
  const prefixSet = new Set(prefixes);
  let count = -prefixes.length;
  let current: Path;
  // In sorted order, a prefix is directly followed by everything that starts with it.
  for (const path of [...prefixes, ...paths].sort()) {
    if (path === undefined) return NaN;
    if (current === undefined || !path.startsWith(current)) {
      current = prefixSet.has(path) ? path : undefined;
    }
    if (current !== undefined) count++;
  }
  return count;
}

function pathOf({ kind, text }: GeneralName): Path {
  if (kind === DIRECTORY) return text;
  if (kind === IP) return `${text.length}:${bitsOf(text)}`;
  if (text.includes("\0")) return;
  if (kind === DNS) return hostPath(text);
  if (kind === EMAIL && text.includes("@")) {
    const at = text.lastIndexOf("@");
    return hostPath(text.slice(at + 1)) + (at > 0 ? `${text.slice(0, at)}\0` : "");
  }
  const host = kind === URI && text.match(/^[^:]+:\/\/([\w.-]+)(:\d+(\/.*)?|\/[^:]*)?$/)?.[1];
  return host ? hostPath(host) : undefined;
}

function prefixesOf({ kind, text }: GeneralName): Path[] {
  if (kind === IP) {
    const bits = bitsOf(text);
    const mask = bits.slice(bits.length / 2).match(/^(1*)0*$/)?.[1];
    return [mask === undefined ? undefined : `${text.length / 2}:${bits.slice(0, mask.length)}`];
  }
  if (kind === DIRECTORY || (kind === EMAIL && text.includes("@"))) return [pathOf({ kind, text })];
  // A constraint with a leading dot covers only the subdomains of the name. Without the dot it
  // covers the host itself, and a DNS constraint covers the subdomains as well.
  if (text.startsWith(".")) return [hostPath(text).slice(0, -1)];
  if (kind !== DNS) return [hostPath(text)];
  return text === "" ? [""] : [hostPath(text), hostPath(`.${text}`).slice(0, -1)];
}

/** Turns "www.example.com" into "com.example.www", followed by a NUL that marks the end. */
function hostPath(host: string): string {
  return `${lowerCase(host).split(".").reverse().join(".")}\0`;
}

function bitsOf(bytes: string): string {
  return bytes.replace(/[^]/g, (byte) => byte.charCodeAt(0).toString(2).padStart(8, "0"));
}
