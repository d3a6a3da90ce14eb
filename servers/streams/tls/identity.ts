import { readKey } from "./key.ts";
import type { TlsSettings } from "./settings.ts";
import type { Certificate } from "./x509/certificate.ts";
import { normalizePem, readPem, requireCertificates } from "./x509/pem.ts";

/** Returns `cert` and `key` in the PEM layout that Deno reads. */
export function normalizeIdentity({ cert, key }: TlsSettings): TlsSettings {
  const identity = { cert: normalizePem(String(cert)), key: normalizePem(String(key)) };
  // The result may be passed to `node:tls`, which notices a key that does not match the first
  // certificate only if that certificate is of X.509 version 3. For an older version, the match is
  // therefore checked here.
  if (readPem(identity.cert)[0]?.version < 3) checkIdentity(identity);
  return identity;
}

/**
 * Throws a `TypeError` that names the cause if a normalized `cert` and `key` cannot be used,
 * because Deno's own errors do not name it. Otherwise, returns the first certificate.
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

/** Calls `Deno.listenTls`. If `cert` or `key` is unusable, throws a `TypeError` that says why. */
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
