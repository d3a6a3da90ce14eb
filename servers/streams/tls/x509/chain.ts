/**
 * Judges a peer's certificates as `openssl verify -purpose` does.
 *
 * Deno's own check is not enough. It takes everything in `ca` for an authority, whatever its dates
 * and constraints, and it ignores key usage. It checks nothing when a session is resumed, though
 * its tickets hold for every `ca` in the thread and cannot be turned off.
 */

import { show } from "../../../runtime/rules.ts";
import { type Certificate, readCertificate, TLS_USAGES } from "./certificate.ts";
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
  client: { keyUsage: SIGN | AGREE, netscapeType: 0x80 },
  server: { keyUsage: SIGN | ENCIPHER | AGREE, netscapeType: 0x40 },
};

export type Side = keyof typeof PURPOSES;

interface Trust {
  /** The certificates of `ca`. Without them, only Deno can check the signatures, with its roots. */
  readonly trusted?: Certificate[];
  /** The code of the error that Deno's own verification gave. */
  readonly denoError?: string;
}

/** Why the `side` that sent these certificates, its own first, must not be trusted. */
export async function reasonToRefuse(
  side: Side,
  sent: Uint8Array[],
  { trusted, denoError }: Trust,
): Promise<string | undefined> {
  if (sent.length === 0) return `the ${side} sent no certificate, or one that is malformed`;
  const [peer, ...rest] = sent.map(readCertificate);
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

/** Deno has one code for most faults, and calls every peer with `CA:TRUE` self-signed. */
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
  // From the root down, so that no work is done with a key that nobody has vouched for.
  for (let depth = chain.length - 1; depth > 0; depth--) {
    const [subject, issuer] = [chain[depth - 1], chain[depth]];
    const allowWeak = trusted.some((one) => isSame(one, subject));
    const flaw = await isSignedBy(subject, issuer, allowWeak)
      ? flawOfIssuer(issuer, chain.slice(0, depth), side)
      : "did not sign it, or used an algorithm that Deno lacks";
    if (flaw) return `depends on ${nameOf(issuer)}, which ${flaw}`;
  }
  // A pinned peer is replaced by its copy in `ca`, which may have trust settings.
  return commonFlaw(chain[0], side);
}

/** Deno does not tell which of `sent` it took for issuers, so all that it may have must be fit. */
function flawOfSentIssuers(peer: Certificate, sent: Certificate[], side: Side): string | undefined {
  const issuers = issuersOf([peer], sent);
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
 * The way from `peer` to a root in `trusted`. Like OpenSSL, it takes the first issuer that fits,
 * a trusted and a current one by preference, and tries no second way.
 */
function buildChain(
  peer: Certificate,
  sent: Certificate[],
  trusted: Certificate[],
): Certificate[] | undefined {
  const chain = [peer];
  let last = peer;
  const issuerIn = (candidates: Certificate[]): Certificate | undefined => {
    const matching = candidates.filter((one) => !chain.includes(one) && mayHaveIssued(one, last));
    return matching.find(isCurrent) ?? matching[0];
  };
  while (!isRoot(last)) {
    const issuer = issuerIn(trusted) ?? (trusted.includes(last) ? undefined : issuerIn(sent));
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
  // Deno asks for no proof of the key of an older version.
  if (peer.version !== 3) return `is of X.509 version ${peer.version}, and 3 is needed`;
  if (forbids(peer.keyUsage, PURPOSES[side].keyUsage)) {
    return "has a key usage that forbids signing";
  }
  if (forbids(peer.netscapeType, PURPOSES[side].netscapeType)) return `is not for a TLS ${side}`;
  if (peer.hasRfc3779Extension) return "has resources of RFC 3779, which cannot be checked";
  return commonFlaw(peer, side);
}

/** `below` is the chain from the peer's certificate up to the one that `issuer` signed. */
function flawOfIssuer(issuer: Certificate, below: Certificate[], side: Side): string | undefined {
  if (!isAuthority(issuer)) return "may not issue certificates";
  // A certificate in which an authority changes its own key is exempt from both limits.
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
  // A root that is older than basic constraints can say so in other ways.
  return isAuthority ?? (isRoot(certificate) &&
    (version === 1 || keyUsage !== undefined || (netscapeType & TLS_AUTHORITY) !== 0));
}
