/**
 * Verifies a peer's certificate chain as `openssl verify -purpose` does. `ca` is the TLS option in
 * which a program lists the certificates that it trusts.
 *
 * This folder exists because the verification in Deno's `node:tls` is not enough. It can be deleted
 * once Deno does all of the following:
 * - It checks the dates, CA flag, path length and usages of the certificates in `ca`.
 * - It checks the key usage of every certificate in the chain.
 * - It verifies a resumed session again, or lets session tickets be turned off. Today a ticket is
 *   valid for every server in the thread, whatever its `ca`.
 * - It refuses a certificate that it cannot parse, where today it skips signature checks.
 * - It accepts a server's name only if a subject alternative name matches it in full. Today it also
 *   accepts a name that merely appears inside the text of an alternative name.
 * - It verifies clients against `ca` without sending `ca` to them. Today a large `ca` makes the
 *   handshake too big for some clients.
 */

import { show } from "../../../runtime/rules.ts";
import { type Certificate, readCertificate, TLS_USAGES } from "./certificate.ts";
import { maySkipSignatures } from "./name_fallback.ts";
import { namesOf, permits } from "./names.ts";
import { hasKeyFor, isSignedBy } from "./signature.ts";

/** Bits of the key usage extension. */
const SIGN = 0x80;
const ENCIPHER = 0x20;
const AGREE = 0x08;
const SIGN_CERTIFICATES = 0x04;
/** The `sslCA` bit of the Netscape certificate type extension. */
const TLS_AUTHORITY = 0x04;

/**
 * The most issuers that are checked for one peer. The limit bounds the work, because checking one
 * issuer can take a pass over the whole chain.
 */
const MAX_ISSUERS = 16;

/** Matches the OIDs of RSA with MD5, SHA-1 or SHA-224, and of ECDSA with SHA-1 or SHA-224. */
const WEAK_SIGNATURE = /^(2a864886f70d01010[45e]|2a8648ce3d04(01|0301))$/;

/**
 * The bits that allow a certificate to be used by a TLS client or server, for two extensions. If a
 * peer's certificate has such an extension, the extension must have at least one of these bits set.
 */
const PURPOSES = {
  client: { keyUsage: SIGN | AGREE, netscapeType: 0x80 },
  server: { keyUsage: SIGN | ENCIPHER | AGREE, netscapeType: 0x40 },
};

export type Side = keyof typeof PURPOSES;

interface Trust {
  /** The certificates of `ca`. If absent, Deno's roots apply and only Deno checks signatures. */
  readonly trusted?: Certificate[];
  /** The error code from Deno's own verification, if that failed. */
  readonly denoError?: string;
}

/**
 * Returns why the peer must be refused, or `undefined` if it is trusted. `side` is the peer's role,
 * and `sent` is its DER certificates, its own first. Each `flaw` in this file is the end of a
 * sentence whose subject is a certificate.
 */
export async function reasonToRefuse(
  side: Side,
  sent: Uint8Array[],
  { trusted, denoError }: Trust,
): Promise<string | undefined> {
  if (sent.length === 0) return `the ${side} sent no certificate, or one that is malformed`;
  // A duplicate adds no path to a root, so it must not count towards any limit.
  const distinct = new Map(sent.slice(1).map((raw) => [raw.toHex(), raw]));
  const [peer, ...rest] = [sent[0], ...distinct.values()].map(readCertificate);
  if (!peer) return `the ${side}'s certificate is malformed`;
  const issuers = rest.filter((issuer) => issuer !== undefined);
  if (!trusted && issuers.length < rest.length) return `the ${side}'s chain is malformed`;
  const flaw = flawOfPeer(peer, side) ??
    (trusted
      ? await flawOfChain(buildChain(peer, issuers, trusted), trusted, side)
      : flawOfSentIssuers(peer, issuers, side)) ??
    (denoError && explainDenoError(denoError, peer, trusted !== undefined));
  return flaw && `the ${side}'s certificate ${flaw}`;
}

/**
 * Explains why Deno refused `peer`. Deno's error `code` is vague, and describes any peer
 * certificate with `CA:TRUE` as self-signed.
 */
function explainDenoError(code: string, peer: Certificate, hasCa: boolean): string {
  if (peer.isAuthority && !isRoot(peer)) return "has CA:TRUE, and a peer's needs CA:FALSE";
  return hasCa
    ? `leads to a certificate in ca, but Deno does not support something in its chain: ${code}`
    : `is not a current one of X.509 version 3 from a trusted issuer: ${code}. ` +
      "If it is self-signed or from a private authority, pass that as ca";
}

async function flawOfChain(
  chain: Certificate[] | undefined,
  trusted: Certificate[],
  side: Side,
): Promise<string | undefined> {
  if (!chain) return "is not from a trusted issuer: it leads to no self-signed certificate in ca";
  // Going down from the root means that a key is used only after it has been verified.
  for (let depth = chain.length - 1; depth > 0; depth--) {
    const [subject, issuer] = [chain[depth - 1], chain[depth]];
    const allowWeak = trusted.some((one) => isSame(one, subject));
    const flaw = await isSignedBy(subject, issuer, allowWeak)
      ? flawOfIssuer(issuer, chain.slice(0, depth), side)
      : "did not sign it, or used an algorithm that Deno lacks";
    if (flaw) return `depends on ${nameOf(issuer)}, which ${flaw}`;
  }
  // The peer is checked again because, if it is self-signed, `chain[0]` is its copy from `ca`. That
  // copy's `extendedKeyUsage` may be narrower: a PEM block can carry OpenSSL trust settings, which
  // remove usages.
  return commonFlaw(chain[0], side);
}

/**
 * Checks a chain when there is no `ca`. Deno does not report which certificates of `sent` it used
 * as issuers, so every certificate that it could have used must pass.
 */
function flawOfSentIssuers(peer: Certificate, sent: Certificate[], side: Side): string | undefined {
  const issuers = issuersOf([peer], sent);
  if (issuers.length > MAX_ISSUERS) return `comes with more than ${MAX_ISSUERS} issuers`;
  if (maySkipSignatures(peer, issuers, sent)) {
    return "comes in a chain that Deno cannot fully parse, so its signatures may be unchecked. " +
      "Pass the root as ca";
  }
  for (const issuer of issuers.filter((one) => one.isAuthority && isCurrent(one))) {
    const flaw = flawOfIssuer(issuer, [peer], side);
    if (flaw) return `depends on ${nameOf(issuer)}, which ${flaw}`;
  }
  if (issuers.length > 0 && !issuers.some((one) => mayHaveIssued(one, peer))) {
    return "asks for another issuer than the one that came with it";
  }
}

/** The certificates in `pool` that can be reached from `start` by following issuer names. */
export function issuersOf(start: Certificate[], pool: Certificate[]): Certificate[] {
  const bySubject = Map.groupBy(pool, ({ subject }) => subject.encoded);
  const names = new Set(start.map(({ issuer }) => issuer.encoded));
  for (const name of names) bySubject.get(name)?.forEach(({ issuer }) => names.add(issuer.encoded));
  return pool.filter(({ subject }) => names.has(subject.encoded));
}

function nameOf({ subject }: Certificate): string {
  return subject.commonNames.length > 0 ? show(subject.commonNames[0]) : "an issuer with no name";
}

/**
 * Builds the chain from `peer` to a self-signed certificate in `trusted`. Like OpenSSL, it takes
 * the first matching issuer, preferring trusted and then currently valid ones, and never
 * backtracks.
 *
 * Unlike OpenSSL, it considers the weakly signed certificates of `sent` after the rest of `sent`.
 * Deno does not accept weak signatures, so if the peer also sent a strongly signed copy of the same
 * issuer, that copy has to be found first.
 */
function buildChain(
  peer: Certificate,
  sent: Certificate[],
  trusted: Certificate[],
): Certificate[] | undefined {
  const isWeak = (one: Certificate): boolean => WEAK_SIGNATURE.test(one.signatureAlgorithm);
  const offered = [...sent.filter((one) => !isWeak(one)), ...sent.filter(isWeak)];
  const chain = [peer];
  let last = peer;
  const issuerIn = (candidates: Certificate[]): Certificate | undefined => {
    const matching = candidates.filter((one) => !chain.includes(one) && mayHaveIssued(one, last));
    return matching.find(isCurrent) ?? matching[0];
  };
  while (!isRoot(last)) {
    const issuer = issuerIn(trusted) ?? (trusted.includes(last) ? undefined : issuerIn(offered));
    if (!issuer || chain.length > MAX_ISSUERS) return;
    chain.push(last = issuer);
  }
  const root = trusted.includes(last) ? last : issuerIn(trusted);
  if (root && isSame(root, last)) return chain.with(-1, root);
}

function isSame({ raw }: Certificate, other: Certificate): boolean {
  return raw.length === other.raw.length && raw.every((byte, i) => byte === other.raw[i]);
}

function mayHaveIssued(issuer: Certificate, subject: Certificate): boolean {
  const wanted = subject.authorityId;
  const agree = (one?: string, other?: string): boolean =>
    one === undefined || other === undefined || one === other;
  return subject.issuer.canonical === issuer.subject.canonical && hasKeyFor(subject, issuer) &&
    agree(wanted.keyId, issuer.keyId) && agree(wanted.serial, issuer.serial) &&
    agree(wanted.issuer, issuer.issuer.canonical);
}

function isRoot(certificate: Certificate): boolean {
  return mayHaveIssued(certificate, certificate);
}

function isCurrent({ notBefore, notAfter }: Certificate): boolean {
  return notBefore <= Date.now() && Date.now() < notAfter;
}

function forbids(flags: number | undefined, anyOf: number): boolean {
  return flags !== undefined && (flags & anyOf) === 0;
}

function commonFlaw(certificate: Certificate, side: Side): string | undefined {
  if (Date.now() < certificate.notBefore) return "is not valid yet";
  if (!isCurrent(certificate)) return "has expired";
  if (certificate.hasUnsupportedExtension) return "has an extension that cannot be honoured";
  if (certificate.extendedKeyUsage?.includes(TLS_USAGES[side]) === false) {
    return `has an extended key usage or trust setting that leaves out TLS ${side}s`;
  }
}

function flawOfPeer(peer: Certificate, side: Side): string | undefined {
  // For versions 1 and 2, Deno does not make the peer prove that it has the private key.
  if (peer.version !== 3) return `is of X.509 version ${peer.version}, and 3 is needed`;
  if (forbids(peer.keyUsage, PURPOSES[side].keyUsage)) {
    return "has a key usage that forbids signing";
  }
  if (forbids(peer.netscapeType, PURPOSES[side].netscapeType)) return `is not for a TLS ${side}`;
  if (peer.hasRfc3779Extension) return "has resources of RFC 3779, which cannot be checked";
  return commonFlaw(peer, side);
}

/**
 * Returns the flaw of `issuer`, if it has any. `below` is the chain from the peer's certificate up
 * to the certificate that `issuer` signed.
 */
function flawOfIssuer(issuer: Certificate, below: Certificate[], side: Side): string | undefined {
  if (!isAuthority(issuer)) return "may not issue certificates";
  // RFC 5280 exempts self-issued intermediates from path length and name constraints.
  const limited = below.filter((one, i) =>
    i === 0 || one.subject.canonical !== one.issuer.canonical
  );
  if (limited.length - 1 > issuer.pathLength) return "allows fewer authorities beneath it";
  const limits = issuer.nameConstraints;
  if (limits && !permits(limits, limited.flatMap((one, i) => namesOf(one, i === 0)))) {
    return "may not issue certificates for that name";
  }
  return commonFlaw(issuer, side);
}

function isAuthority(certificate: Certificate): boolean {
  const { isAuthority, version, keyUsage, netscapeType = 0 } = certificate;
  if (forbids(keyUsage, SIGN_CERTIFICATES)) return false;
  // As in OpenSSL, a root with no basic constraints extension counts as a CA if it is of version 1,
  // has a key usage that allows signing certificates, or has the Netscape `sslCA` bit.
  return isAuthority ?? (isRoot(certificate) &&
    (version === 1 || keyUsage !== undefined || (netscapeType & TLS_AUTHORITY) !== 0));
}
