/**
 * What `node:tls` leaves unchecked in Deno. It takes a resumed session on trust, though the ticket
 * may come from a handshake under another `ca`, or from before the certificate expired. And it
 * passes a certificate that is itself in `ca` whatever its dates and, for X.509 version 1, with no
 * proof of the key.
 */

import type { X509Certificate } from "node:crypto";
import type { DetailedPeerCertificate, TLSSocket } from "node:tls";

/** The most certificates between a client's and an authority. */
const LONGEST_CHAIN = 8;
/** The DER tag of the field that version 1 lacks. */
const VERSION_FIELD = 0xa0;

/** Why the client of a finished handshake must not be served, if it must not. */
export function objectionTo(socket: TLSSocket, ca: string): string | undefined {
  const leaf = socket.getPeerX509Certificate();
  if (!leaf || !socket.authorized) return "the client has no certificate from ca";
  if (!isCurrent(leaf)) return "the client's certificate has expired, or is not valid yet";
  if (isVersion1(leaf.raw)) {
    return "the client's certificate is of X.509 version 1, and 3 is needed";
  }
  if (socket.isSessionReused() && !leadsTo(ca, leaf, socket)) {
    return "the client resumed a session that has no certificate from ca";
  }
}

function isCurrent({ validFrom, validTo }: X509Certificate): boolean {
  return Date.parse(validFrom) <= Date.now() && Date.now() <= Date.parse(validTo);
}

/** A certificate is a sequence within a sequence, whose first field is the version. */
function isVersion1(der: Uint8Array): boolean {
  const contentOf = (at: number): number => at + 2 + (der[at + 1] & 0x80 ? der[at + 1] & 0x7f : 0);
  return der[contentOf(contentOf(0))] !== VERSION_FIELD;
}

/** Whether signatures lead from `leaf`, through what the client sent with it, to one of `ca`. */
function leadsTo(ca: string, leaf: X509Certificate, socket: TLSSocket): boolean {
  const Certificate = leaf.constructor as typeof X509Certificate;
  const blocks = ca.match(/-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----/g) ?? [];
  const roots = blocks.map((pem) => new Certificate(pem));
  const sent: X509Certificate[] = [];
  let link: DetailedPeerCertificate | undefined = socket.getPeerCertificate(true);
  while ((link = link.issuerCertificate) && sent.length < LONGEST_CHAIN) {
    sent.push(new Certificate(link.raw));
  }
  let next: X509Certificate | undefined = leaf;
  for (let steps = 0; next && steps <= LONGEST_CHAIN; steps++) {
    const subject: X509Certificate = next;
    const signs = (issuer: X509Certificate): boolean =>
      subject.issuer === issuer.subject && subject.verify(issuer.publicKey);
    if (roots.some((root) => root.raw.equals(subject.raw) || signs(root))) return true;
    next = sent.find((issuer) => issuer.ca && isCurrent(issuer) && signs(issuer));
  }
  return false;
}
