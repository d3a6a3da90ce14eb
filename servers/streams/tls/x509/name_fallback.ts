/**
 * Detects the chains that Deno may trust without checking their signatures.
 *
 * Deno verifies a server's chain with the webpki library. If webpki's most specific error is that
 * it cannot parse a certificate, Deno only checks that the issuer names lead to a root given to
 * `setDefaultCACertificates`. It does not report having done so, and reading those roots needs
 * `--allow-sys`, so we cannot check the last signature ourselves.
 */

import type { Certificate } from "./certificate.ts";

/** webpki gives up on a longer path before it checks any signature. */
const MAX_INTERMEDIATES = 6;

/**
 * `sent` is what the server sent after `peer`, and `issuers` is the part of it that issuer names
 * lead to. An unparsable certificate, such as a version 1 root, is harmless if webpki can follow
 * every path that the names allow: it then finds the bad signature, which is a more specific error.
 */
export function maySkipSignatures(
  peer: Certificate,
  issuers: Certificate[],
  sent: Certificate[],
): boolean {
  if ([peer, ...sent].every(isParsable)) return false;
  // Deno's comparison of names stops at a certificate that names itself as its issuer.
  const intermediates = issuers.filter(({ subject, issuer }) => subject.encoded !== issuer.encoded);
  // webpki takes an intermediate with the peer's name and key for a loop, and skips it.
  return !isParsable(peer) || intermediates.length > MAX_INTERMEDIATES ||
    intermediates.some((one) => !isParsable(one) || one.publicKey === peer.publicKey);
}

/** Whether webpki can parse a certificate that `readCertificate` has accepted. */
function isParsable(certificate: Certificate): boolean {
  const { version, notBefore, notAfter, pathLength, hasExtensionWebpkiRejects } = certificate;
  return version === 3 && notBefore >= 0 && notAfter >= 0 && !hasExtensionWebpkiRejects &&
    (pathLength <= 255 || pathLength === Infinity);
}
