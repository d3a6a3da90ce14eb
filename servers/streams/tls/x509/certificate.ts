/**
 * Parses the fields that decide whether a certificate is trusted, most of which `node:crypto` does
 * not expose. The library's rules of trust are modelled on OpenSSL's, which Python's `ssl` uses.
 */

import * as der from "./der.ts";
import { BIT_STRING, BOOLEAN, INTEGER, OCTET_STRING, OID, OPTIONAL, SEQUENCE } from "./der.ts";
import {
  DIRECTORY,
  type DistinguishedName,
  type GeneralName,
  type NameConstraints,
  readDistinguishedName,
  readGeneralNames,
  readNameConstraints,
} from "./names.ts";

/** The OIDs of the extensions that are parsed. In this folder, an OID is its DER content in hex. */
const EXTENSIONS = {
  keyId: "551d0e",
  keyUsage: "551d0f",
  altNames: "551d11",
  basicConstraints: "551d13",
  nameConstraints: "551d1e",
  crlDistributionPoints: "551d1f",
  authorityId: "551d23",
  extendedKeyUsage: "551d25",
  netscapeType: "6086480186f8420101",
};

/**
 * The extensions for IP addresses and AS numbers. OpenSSL checks them only if the peer's own
 * certificate has one of them.
 */
const RFC_3779_EXTENSIONS = ["2b06010505070107", "2b06010505070108"];
/** Four policy extensions and OCSP No Check, which OpenSSL ignores by default, even if critical. */
const IGNORED_EXTENSIONS = ["551d20", "551d21", "551d24", "551d36", "2b0601050507300105"];
const PROXY_CERT_INFO = "2b0601050507010e";
/** The extended key usage OIDs `clientAuth` and `serverAuth`. */
export const TLS_USAGES = { client: "2b06010505070302", server: "2b06010505070301" };
const UTC_TIME = 0x17;
const GENERALIZED_TIME = 0x18;

/**
 * The extensions that webpki, Deno's verifier, understands. It rejects a certificate that has any
 * other extension marked as critical.
 */
const WEBPKI_EXTENSIONS = /^551d(0f|11|13|1e|1f|25)$/;

const MAY_BE_CRITICAL = [
  ...Object.values(EXTENSIONS),
  ...RFC_3779_EXTENSIONS,
  ...IGNORED_EXTENSIONS,
]
  .filter((id) => id !== EXTENSIONS.keyId && id !== EXTENSIONS.authorityId);

/**
 * A parsed certificate. If an extension or field is absent, an optional member is `undefined`,
 * `pathLength` is `Infinity`, and `altNames` and `authorityId` are empty.
 */
export interface Certificate extends Extensions {
  readonly raw: Uint8Array;
  /** The `tbsCertificate` element, which is the part that `signature` covers. */
  readonly signed: Uint8Array;
  readonly signature: Uint8Array;
  readonly signatureAlgorithm: string;
  readonly signatureParameters?: Uint8Array;
  readonly keyAlgorithm: string;
  /** The content of `subjectPublicKeyInfo`, in hex. */
  readonly publicKey: string;
  readonly version: number;
  readonly serial: string;
  readonly issuer: DistinguishedName;
  readonly subject: DistinguishedName;
  readonly notBefore: number;
  readonly notAfter: number;
}

interface Extensions {
  readonly isAuthority?: boolean;
  readonly pathLength: number;
  /** `keyUsage` and `netscapeType` hold the first eight flag bits of their extensions. */
  readonly keyUsage?: number;
  readonly netscapeType?: number;
  readonly extendedKeyUsage?: string[];
  readonly altNames: GeneralName[];
  readonly nameConstraints?: NameConstraints;
  readonly keyId?: string;
  /**
   * The authority key identifier: the `keyId`, `serial` and `issuer` of the issuer's certificate.
   */
  readonly authorityId: { keyId?: string; serial?: string; issuer?: string };
  readonly hasRfc3779Extension: boolean;
  readonly hasUnsupportedExtension: boolean;
  readonly hasExtensionWebpkiRejects: boolean;
}

/**
 * Parses a DER certificate, or returns `undefined` if it is malformed. This parser must be at least
 * as strict about encoding as Deno's. When Deno cannot parse a server's certificate, it does not
 * check that the server holds the private key, so such a certificate has to be refused here.
 */
export function readCertificate(raw: Uint8Array): Certificate | undefined {
  try {
    const outer = der.contentOf(raw, SEQUENCE);
    const [body, algorithm, signature] = der.fieldsOf(outer, SEQUENCE, SEQUENCE, BIT_STRING);
    const [version, serial, sameAlgorithm, issuer, validity, subject, key, extensions] = der
      .fieldsOf(body, 0xa0 | OPTIONAL, INTEGER, ...Array(5).fill(SEQUENCE), 0xa3 | OPTIONAL);
    const [keyAlgorithm, keyBits] = der.fieldsOf(key, SEQUENCE, BIT_STRING);
    const [algorithmId, parameters] = der.elementsOf(algorithm);
    const [notBefore, notAfter, ...extra] = der.elementsOf(validity).map(readTime);
    der.expect(algorithm.toHex() === sameAlgorithm.toHex() && der.bytesOf(keyBits));
    der.expect(/^(02010[012])?$/.test(version.toHex()) && notAfter !== undefined && !extra.length);
    return {
      raw,
      signed: der.elementsOf(outer)[0].whole,
      signature: der.bytesOf(signature),
      signatureAlgorithm: algorithmId.content.toHex(),
      signatureParameters: parameters?.content,
      keyAlgorithm: der.elementsOf(keyAlgorithm)[0].content.toHex(),
      publicKey: key.toHex(),
      version: (version[2] ?? 0) + 1,
      serial: serial.toHex(),
      issuer: readDistinguishedName(issuer),
      subject: readDistinguishedName(subject),
      notBefore,
      notAfter,
      ...readExtensions(extensions.length > 0 ? der.contentOf(extensions, SEQUENCE) : extensions),
    };
  } catch {
    return undefined;
  }
}

function readTime({ tag, content }: der.Element): number {
  const digits = der.latin1(content);
  const century = tag !== UTC_TIME ? "" : digits < "50" ? "20" : "19";
  const parts = /^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)Z$/.exec(century + digits);
  der.expect(parts && (tag === UTC_TIME || tag === GENERALIZED_TIME));
  const text = `${parts.slice(1, 4).join("-")}T${parts.slice(4).join(":")}.000Z`;
  // `Date` rolls 30 February and 24:00 over, so the round trip detects such invalid times.
  der.expect(new Date(text).toISOString() === text);
  return Date.parse(text);
}

function readExtensions(bytes: Uint8Array): Extensions {
  const all = der.listOf(bytes, SEQUENCE).map((extension) => {
    const [id, critical, value] = der.fieldsOf(extension, OID, BOOLEAN | OPTIONAL, OCTET_STRING);
    return { id: id.toHex(), critical: der.isTrue(critical), value };
  });
  function read<T>(
    name: keyof typeof EXTENSIONS,
    tag: number,
    parse: (content: Uint8Array) => T,
  ): T | undefined {
    const [found, duplicate] = all.filter(({ id }) => id === EXTENSIONS[name]);
    der.expect(!duplicate);
    return found && parse(der.contentOf(found.value, tag));
  }
  read("crlDistributionPoints", SEQUENCE, checkCrlDistributionPoints);
  return {
    pathLength: Infinity,
    ...read("basicConstraints", SEQUENCE, readBasicConstraints),
    keyUsage: read("keyUsage", BIT_STRING, readFlags),
    netscapeType: read("netscapeType", BIT_STRING, readFlags),
    extendedKeyUsage: read(
      "extendedKeyUsage",
      SEQUENCE,
      (ids) => der.listOf(ids, OID).map((id) => id.toHex()),
    ),
    altNames: read("altNames", SEQUENCE, readGeneralNames) ?? [],
    nameConstraints: read("nameConstraints", SEQUENCE, readNameConstraints),
    keyId: read("keyId", OCTET_STRING, (id) => id.toHex()),
    authorityId: read("authorityId", SEQUENCE, readAuthorityId) ?? {},
    hasRfc3779Extension: all.some(({ id }) => RFC_3779_EXTENSIONS.includes(id)),
    hasUnsupportedExtension: all.some(({ id, critical }) =>
      critical ? !MAY_BE_CRITICAL.includes(id) : id === PROXY_CERT_INFO
    ),
    hasExtensionWebpkiRejects: all.some(({ id, critical }) =>
      critical && !WEBPKI_EXTENSIONS.test(id)
    ),
  };
}

function readFlags([unusedBits, flags = 0, ...more]: Uint8Array): number {
  der.expect(unusedBits < 8);
  return more.length > 0 ? flags : flags >> unusedBits << unusedBits;
}

function readBasicConstraints(bytes: Uint8Array): Pick<Extensions, "isAuthority" | "pathLength"> {
  const [authority, length] = der.fieldsOf(bytes, BOOLEAN | OPTIONAL, INTEGER | OPTIONAL);
  // The path length must not be negative, start with a needless zero byte, or exceed 64 bits.
  der.expect(!/^([89a-f]|00[0-7])/.test(length.toHex()) && length.length <= 8);
  const pathLength = length.length > 0 ? parseInt(length.toHex(), 16) : Infinity;
  return { isAuthority: der.isTrue(authority), pathLength };
}

function readAuthorityId(bytes: Uint8Array): Extensions["authorityId"] {
  const [keyId, names, serial] = der.fieldsOf(
    bytes,
    0x80 | OPTIONAL,
    0xa1 | OPTIONAL,
    0x82 | OPTIONAL,
  );
  const issuer = readGeneralNames(names).find(({ kind }) => kind === DIRECTORY)?.text;
  return { keyId: keyId.toHex() || undefined, serial: serial.toHex() || undefined, issuer };
}

/**
 * Throws if the CRL distribution points extension is malformed. The library never fetches
 * revocation lists, but OpenSSL refuses a certificate in which this extension is malformed, so the
 * library does too.
 */
function checkCrlDistributionPoints(bytes: Uint8Array): void {
  for (const list of der.listOf(bytes, SEQUENCE)) {
    const [place, , issuers] = der.fieldsOf(
      list,
      0xa0 | OPTIONAL,
      0x81 | OPTIONAL,
      0xa2 | OPTIONAL,
    );
    const [names] = der.fieldsOf(place, 0xa0 | OPTIONAL, 0xa1 | OPTIONAL);
    der.expect(place.length + issuers.length > 0);
    [names, issuers].forEach(readGeneralNames);
  }
}
