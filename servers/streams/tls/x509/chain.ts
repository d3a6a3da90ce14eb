/**
 * Judges a peer's certificates as `openssl verify -purpose` does.
 *
 * Deno's own check is not enough. It takes everything in `ca` for an authority, whatever its dates
 * and constraints, and it ignores key usage. It checks nothing when a session is resumed, though
 * its tickets hold for every `ca` in the thread and cannot be turned off.
 */

import { show } from "../../../runtime/rules.ts";
import { type Certificate, readCertificate, readPem } from "./certificate.ts";
import { maySkipSignatures } from "./name_fallback.ts";
import { namesOf, permits } from "./names.ts";
import { hasKeyFor, isSignedBy } from "./signature.ts";

/** Bits of the key usage. */
const SIGN = 0x80;
const ENCIPHER = 0x20;
const AGREE = 0x08;
const SIGN_CERTIFICATES = 0x04;
/** A bit of the Netscape type. */
const TLS_AUTHORITY = 0x04;

/** The most issuers that are judged for one peer. Each costs time in proportion to the chain. */
const MAX_ISSUERS = 16;

/** What a certificate has to allow, in each of these extensions that it has. */
const PURPOSES = {
  client: { keyUsage: SIGN | AGREE, extendedKeyUsage: "2b06010505070302", netscapeType: 0x80 },
  server: {
    keyUsage: SIGN | ENCIPHER | AGREE,
    extendedKeyUsage: "2b06010505070301",
    netscapeType: 0x40,
  },
};

export type Side = keyof typeof PURPOSES;

/**
 * Why the `side` that sent these certificates, its own first, must not be trusted. With no `ca`,
 * Deno has to find the way to one of its own roots, which cannot be read from here.
 */
export async function objectionTo(
  side: Side,
  sent: Uint8Array[],
  ca?: string,
): Promise<string | undefined> {
  if (sent.length === 0) return `the ${side} sent no certificate, or one that is malformed`;
  const [peer, ...rest] = sent.map(readCertificate);
  if (!peer) return `the ${side}'s certificate is malformed`;
  const issuers = rest.filter((issuer) => issuer !== undefined);
  if (ca === undefined && issuers.length < rest.length) return `the ${side}'s chain is malformed`;
  const flaw = flawOfPeer(peer, side) ??
    (ca === undefined
      ? flawOfCandidates(peer, issuers, side)
      : await flawOfChain(chainOf(peer, issuers, readPem(ca)), side));
  return flaw && `the ${side}'s certificate ${flaw}`;
}

async function flawOfChain(
  chain: Certificate[] | undefined,
  side: Side,
): Promise<string | undefined> {
  if (!chain) return "is not from a trusted issuer: it leads to no self-signed certificate in ca";
  // From the root down, so that no work is done with a key that nobody has vouched for.
  for (let depth = chain.length - 1; depth > 0; depth--) {
    const issuer = chain[depth];
    const flaw = await isSignedBy(chain[depth - 1], issuer)
      ? flawOfIssuer(issuer, chain.slice(0, depth), side)
      : "did not sign it, or used an algorithm that Deno lacks";
    if (flaw) return `depends on ${nameOf(issuer)}, which ${flaw}`;
  }
}

/** Deno does not tell which of `sent` it took for issuers, so all that it may have must be fit. */
function flawOfCandidates(peer: Certificate, sent: Certificate[], side: Side): string | undefined {
  const issuers = issuersOf(peer, sent);
  if (issuers.length > MAX_ISSUERS) return `comes with more than ${MAX_ISSUERS} issuers`;
  if (maySkipSignatures(peer, issuers, sent)) {
    return "comes in a chain that Deno cannot parse, as with X.509 version 1, and so cannot verify";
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
export function issuersOf(start: Certificate, pool: Certificate[]): Certificate[] {
  const bySubject = Map.groupBy(pool, ({ subject }) => subject.encoded);
  const names = new Set([start.issuer.encoded]);
  for (const name of names) bySubject.get(name)?.forEach(({ issuer }) => names.add(issuer.encoded));
  return pool.filter(({ subject }) => names.has(subject.encoded));
}

function nameOf({ subject }: Certificate): string {
  return subject.commonNames.length > 0 ? show(subject.commonNames[0]) : "an issuer with no name";
}

/**
 * The way from `peer` to a root in `trusted`. Like OpenSSL, it takes the first issuer that fits,
 * a trusted and a current one by preference, and tries no second way.
 */
function chainOf(
  peer: Certificate,
  sent: Certificate[],
  trusted: Certificate[],
): Certificate[] | undefined {
  const chain = [peer];
  let last = peer;
  const issuerIn = (candidates: Certificate[]): Certificate | undefined => {
    const fitting = candidates.filter((one) => !chain.includes(one) && mayHaveIssued(one, last));
    return fitting.find(isCurrent) ?? fitting[0];
  };
  while (!isRoot(last)) {
    const issuer = issuerIn(trusted) ?? (trusted.includes(last) ? undefined : issuerIn(sent));
    if (!issuer || chain.length > MAX_ISSUERS) return;
    chain.push(last = issuer);
  }
  if (trusted.includes(last) || issuerIn(trusted)?.raw.toHex() === last.raw.toHex()) return chain;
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

function flawOfAny(certificate: Certificate, side: Side): string | undefined {
  if (Date.now() < certificate.notBefore) return "is not valid yet";
  if (!isCurrent(certificate)) return "has expired";
  if (certificate.hasUnknownRules) return "has an extension that cannot be honoured";
  if (certificate.extendedKeyUsage?.includes(PURPOSES[side].extendedKeyUsage) === false) {
    return `has an extended key usage that leaves out TLS ${side}s`;
  }
}

function flawOfPeer(peer: Certificate, side: Side): string | undefined {
  // Deno asks for no proof of the key of an older version.
  if (peer.version !== 3) return `is of X.509 version ${peer.version}, and 3 is needed`;
  if (forbids(peer.keyUsage, PURPOSES[side].keyUsage)) {
    return "has a key usage that forbids signing";
  }
  if (forbids(peer.netscapeType, PURPOSES[side].netscapeType)) return `is not for a TLS ${side}`;
  if (peer.hasResources) return "has resources of RFC 3779, which cannot be checked";
  return flawOfAny(peer, side);
}

/** `beneath` is the chain from the peer's certificate up to the one that `issuer` signed. */
function flawOfIssuer(issuer: Certificate, beneath: Certificate[], side: Side): string | undefined {
  if (!isAuthority(issuer)) return "may not issue certificates";
  // A certificate in which an authority changes its own key is exempt from both limits.
  const limited = beneath.filter((one, i) =>
    i === 0 || one.subject.canonical !== one.issuer.canonical
  );
  if (limited.length - 1 > issuer.pathLength) return "allows fewer authorities beneath it";
  const { nameConstraints } = issuer;
  const names = limited.flatMap((one, i) => namesOf(one, i === 0));
  if (nameConstraints && !permits(nameConstraints, names)) {
    return "may not issue certificates for that name";
  }
  return flawOfAny(issuer, side);
}

function isAuthority(certificate: Certificate): boolean {
  const { isAuthority, version, keyUsage, netscapeType = 0 } = certificate;
  if (forbids(keyUsage, SIGN_CERTIFICATES)) return false;
  // A root that is older than basic constraints can say so in other ways.
  return isAuthority ?? (isRoot(certificate) &&
    (version === 1 || keyUsage !== undefined || (netscapeType & TLS_AUTHORITY) !== 0));
}
