import type { KeyObject } from "node:crypto";
import type { TlsSettings } from "./settings.ts";
import type { Certificate } from "./x509/certificate.ts";
import { normalizePem, readPem, requireCertificates } from "./x509/pem.ts";

const CURVES = ["prime256v1", "secp384r1", "secp521r1"];
const USABLE = "RSA of 2048 to 8192 bits, ECDSA on P-256, P-384 or P-521, and Ed25519";

/** `cert` and `key` in the layout that Deno reads. */
export function normalizeIdentity({ cert, key }: TlsSettings): TlsSettings {
  const identity = { cert: normalizePem(String(cert)), key: normalizePem(String(key)) };
  // `node:tls` compares the key with the first certificate only if that is of version 3.
  if (readPem(identity.cert)[0]?.version < 3) checkIdentity(identity);
  return identity;
}

/**
 * Throws a `TypeError` that says why Deno cannot use a normalized `cert` and `key`, because Deno's
 * own errors do not. Returns the certificate of the key.
 */
export function checkIdentity({ cert, key }: TlsSettings): Certificate {
  const { X509Certificate } = process.getBuiltinModule("node:crypto");
  const privateKey = readKey(key);
  const chain = requireCertificates("cert", cert);
  const place = chain.findIndex(({ raw }) => new X509Certificate(raw).checkPrivateKey(privateKey));
  if (place === 0) return chain[0];
  throw new TypeError(
    place < 0
      ? "Cannot start TLS: cert and key must be a certificate chain and its own unencrypted key"
      : `Cannot use cert: the key's own certificate must come first, but it is number ${place + 1}`,
  );
}

/** `Deno.listenTls`, with a `TypeError` that names the cause if `cert` or `key` is at fault. */
export function listenTls(options: Deno.ListenTlsOptions, tls: TlsSettings): Deno.Listener {
  const identity = normalizeIdentity(tls);
  try {
    return Deno.listenTls({ ...options, ...identity });
  } catch (error) {
    const { version } = checkIdentity(identity);
    if (version === 3) throw error;
    throw new TypeError(`Cannot use cert: it is of X.509 version ${version}, and 3 is needed`);
  }
}

/** Throws a `TypeError` unless Deno can use the key in this PEM text. */
export function readKey(pem: string): KeyObject {
  const [block = ""] = pem.match(/-----BEGIN [A-Z ]*PRIVATE KEY-----[^]*?-----END .*?-----/) ?? [];
  let kind: string | undefined;
  try {
    const key = process.getBuiltinModule("node:crypto").createPrivateKey(block);
    kind = unusableKindOf(key);
    if (!kind) return key;
  } catch (cause) {
    if (!/unsupported.*curve/.test(String(cause))) {
      throw new TypeError("Cannot read the key: it must be an unencrypted private key", { cause });
    }
    kind = "ECDSA on another curve";
  }
  throw new TypeError(`Cannot use this kind of key (${kind}): Deno takes ${USABLE}`);
}

export function unusableKindOf(key: KeyObject): string | undefined {
  const { asymmetricKeyType: type, asymmetricKeyDetails: details } = key;
  const { modulusLength: bits = 0, namedCurve = "" } = details ?? {};
  if (type === "rsa") return bits >= 2048 && bits <= 8192 ? undefined : `RSA of ${bits} bits`;
  if (type === "ec") return CURVES.includes(namedCurve) ? undefined : `ECDSA on ${namedCurve}`;
  return type === "ed25519" ? undefined : type;
}
