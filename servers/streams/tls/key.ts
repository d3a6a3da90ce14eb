import type { KeyObject } from "node:crypto";

const CURVES = ["prime256v1", "secp384r1", "secp521r1"];
const USABLE = "RSA of 2048 to 8192 bits, ECDSA on P-256, P-384 or P-521, and Ed25519";

/** Reads the first private key in `pem`. Throws a `TypeError` if Deno's TLS cannot use it. */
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

/** If Deno's TLS does not support `key`, returns a description such as "RSA of 1024 bits". */
export function unusableKindOf(key: KeyObject): string | undefined {
  const { asymmetricKeyType: type, asymmetricKeyDetails: details } = key;
  const { modulusLength: bits = 0, namedCurve = "" } = details ?? {};
  if (type === "rsa") return bits >= 2048 && bits <= 8192 ? undefined : `RSA of ${bits} bits`;
  if (type === "ec") return CURVES.includes(namedCurve) ? undefined : `ECDSA on ${namedCurve}`;
  return type === "ed25519" ? undefined : type;
}
