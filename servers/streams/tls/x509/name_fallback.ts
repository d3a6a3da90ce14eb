/**
 * Detects the chains that Deno may trust without checking their signatures.
 *
 * Deno verifies a server's chain with the webpki library. If webpki's most specific error is that
 * a certificate has a bad version or encoding, Deno only checks that the issuer names lead to a
 * root given to `setDefaultCACertificates`. It does not report having done so, and reading those
 * roots needs `--allow-sys`, so we cannot check the last signature ourselves.
 */

import type { Certificate } from "./certificate.ts";

/**
 * The most intermediates that webpki follows. It abandons a longer path before checking any
 * signature.
 */
const MAX_INTERMEDIATES = 6;

/**
 * Whether Deno may have trusted this chain on issuer names alone. `peer` is the server's own
 * certificate, `sent` is the other certificates that it sent, and `issuers` is those of `sent` that
 * can be reached from `peer` by issuer names.
 *
 * An unparsable certificate, such as a version 1 root, is harmless if webpki can follow every path
 * that the names allow. webpki then finds any bad signature, and reports that as the more specific
 * error.
 */
export function maySkipSignatures(
  peer: Certificate,
  issuers: Certificate[],
  sent: Certificate[],
): boolean {
  // An unknown critical extension has an error of its own, after which Deno compares no names. It
  // matters only beside another certificate, whose error can outrank it.
  if (isParsable(peer) && sent.every(hasKnownEncoding)) return false;
  // Deno's comparison of names stops at a certificate that names itself as its issuer.
  const intermediates = issuers.filter(({ subject, issuer }) => subject.encoded !== issuer.encoded);
  // webpki treats an intermediate with the peer's name and key as a loop, and skips it.
  return !isParsable(peer) || intermediates.length > MAX_INTERMEDIATES ||
    intermediates.some((one) => !isParsable(one) || one.publicKey === peer.publicKey);
}

/** Whether webpki can parse a certificate that `readCertificate` has accepted. */
function isParsable(certificate: Certificate): boolean {
  return hasKnownEncoding(certificate) && !certificate.hasExtensionWebpkiRejects;
}

/** Whether a certificate is free of the parse errors that make Deno compare names. */
function hasKnownEncoding({ version, notBefore, notAfter, pathLength }: Certificate): boolean {
  return version === 3 && notBefore >= 0 && notAfter >= 0 &&
    (pathLength <= 255 || pathLength === Infinity);
}
