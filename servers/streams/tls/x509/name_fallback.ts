/**
 * Detects the chains that Deno may trust without checking their signatures.
 *
 * Deno verifies a server's chain with the webpki library, which tries each path to a root and, if
 * all fail, reports the error that it ranks as most specific. If that error is a bad version or
 * encoding, Deno falls back to checking only that the issuer names lead to a root given to
 * `setDefaultCACertificates`. Deno does not report having done so. Reading those roots needs
 * `--allow-sys`, so we cannot check the root's signature on the chain ourselves.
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
 * An unparsable certificate that is not an intermediate of `peer`, such as a version 1 root, is
 * harmless if webpki can follow every path that the names allow. webpki then finds any bad
 * signature, and reports that as the more specific error.
 */
export function maySkipSignatures(
  peer: Certificate,
  issuers: Certificate[],
  sent: Certificate[],
): boolean {
  // Only a bad version or encoding causes the fallback, so that is all that `sent` is tested for
  // here. `isParsable` also tests `peer` for an unknown critical extension, as a precaution. webpki
  // rejects such a `peer` before it checks any signature. Deno is expected to refuse the chain
  // then, but if it ever accepted the chain, it would have done so without verifying a signature.
  if (isParsable(peer) && sent.every(hasKnownEncoding)) return false;
  // Deno's fallback stops following issuer names at a certificate that names itself as its issuer,
  // so such a certificate does not count as an intermediate.
  const intermediates = issuers.filter(({ subject, issuer }) => subject.encoded !== issuer.encoded);
  // These are the cases in which webpki may give up on a path before it checks the signatures: it
  // cannot parse `peer` or an intermediate, the path may be too long, or an intermediate has the
  // peer's key. webpki skips that intermediate as a loop if it also has the peer's name. Comparing
  // only the keys here errs on the side of refusing the chain.
  return !isParsable(peer) || intermediates.length > MAX_INTERMEDIATES ||
    intermediates.some((one) => !isParsable(one) || one.publicKey === peer.publicKey);
}

/** Whether webpki can parse `certificate`. Its parser is stricter than the one in this folder. */
function isParsable(certificate: Certificate): boolean {
  return hasKnownEncoding(certificate) && !certificate.hasExtensionWebpkiRejects;
}

/**
 * Whether webpki accepts a certificate's version and encoding, so that the certificate cannot cause
 * the fallback to issuer names. webpki needs version 3, no date before 1970, and a
 * `pathLenConstraint` of at most 255. `pathLength` is that field, or `Infinity` if it is absent.
 */
function hasKnownEncoding({ version, notBefore, notAfter, pathLength }: Certificate): boolean {
  return version === 3 && notBefore >= 0 && notAfter >= 0 &&
    (pathLength <= 255 || pathLength === Infinity);
}
