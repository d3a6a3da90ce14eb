/**
 * Reads PEM text in its common variations, and rewrites it in the one layout that Deno's TLS
 * functions accept for certificates and keys.
 */

import { type Certificate, readCertificate, TLS_USAGES } from "./certificate.ts";
import * as der from "./der.ts";

/**
 * Matches a PEM block, with its label and its base64. A block may be indented, or follow a
 * byte-order mark or another block on the same line. Any other text before `-----BEGIN` on its
 * line, such as `#`, comments the block out.
 */
const BLOCK =
  /(?:^|(?<=-----))[\t \uFEFF]*-----BEGIN ([A-Z\d ]+)-----([\sA-Za-z\d+/=]*)-----END \1-----/gm;
/** The OID of `anyExtendedKeyUsage`. */
const ANY_USAGE = "551d2500";

/** Rewrites each PEM block of `text`. Any other text is left for Deno to ignore or refuse. */
export function normalizePem(text: string): string {
  return text.replace(
    BLOCK,
    (block, label, base64) =>
      label.endsWith(" CERTIFICATE")
        ? writePem(readPem(block))
        : writeBlock(label, base64.replace(/\s+/g, "")),
  );
}

export function writePem(certificates: Certificate[]): string {
  return certificates.map(({ raw }) => writeBlock("CERTIFICATE", raw.toBase64())).join("");
}

function writeBlock(label: string, base64: string): string {
  const lines = base64.replace(/.{1,64}/g, "$&\n");
  return `\n-----BEGIN ${label}-----\n${lines}-----END ${label}-----\n`;
}

/**
 * Parses the certificates in `text`. It skips malformed certificates and blocks of other kinds, as
 * Deno does.
 */
export function readPem(text: string): Certificate[] {
  const { Buffer } = process.getBuiltinModule("node:buffer");
  return [...text.matchAll(BLOCK)]
    .filter(([, label]) => /^(X509 |TRUSTED )?CERTIFICATE$/.test(label))
    .flatMap(([, , base64]) => readWithTrustSettings(Buffer.from(base64, "base64")) ?? []);
}

/**
 * Parses a certificate that may be followed by OpenSSL's trust settings. These are the lists of
 * usages that `openssl x509 -addtrust` and `-addreject` append. They are applied by narrowing the
 * certificate's `extendedKeyUsage`.
 */
function readWithTrustSettings(bytes: Uint8Array): Certificate | undefined {
  try {
    const [{ whole }, settings] = der.elementsOf(bytes);
    const certificate = readCertificate(whole);
    if (!certificate || !settings) return certificate;
    const isListed = (tag: number, usage: string): boolean | undefined => {
      const list = der.elementsOf(settings.content).find((element) => element.tag === tag);
      return list &&
        der.listOf(list.content, der.OID).some((id) => [usage, ANY_USAGE].includes(id.toHex()));
    };
    const extendedKeyUsage = (certificate.extendedKeyUsage ?? Object.values(TLS_USAGES))
      .filter((usage) => isListed(der.SEQUENCE, usage) !== false && !isListed(0xa0, usage));
    return { ...certificate, extendedKeyUsage };
  } catch {
    return undefined;
  }
}

/** Like `readPem`, but throws a `TypeError` that names `option` if there is no certificate. */
export function requireCertificates(option: string, text: string): Certificate[] {
  const certificates = readPem(text);
  if (certificates.length > 0) return certificates;
  const label = text.match(/-----BEGIN ([A-Z\d ]+)-----/)?.[1] ?? "CERTIFICATE";
  const cause = label.endsWith("CERTIFICATE")
    ? "its certificate is malformed, cut short or commented out"
    : `it has a ${label} block, and no CERTIFICATE block`;
  const advice = label === "PKCS7" ? ". Convert it with `openssl pkcs7 -print_certs`" : "";
  throw new TypeError(`Cannot use ${option}: ${cause}${advice}`);
}
