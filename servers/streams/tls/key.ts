const CURVES = ["prime256v1", "secp384r1", "secp521r1"];
const USABLE = "RSA of 2048 to 8192 bits, ECDSA on P-256, P-384 or P-521, or Ed25519";

/** Throws a `TypeError` if `key` is of a kind that Deno cannot use. Deno's errors do not say so. */
export function checkKindOfKey(key: string): void {
  const kind = unusableKindOf(key);
  if (kind) throw new TypeError(`Cannot use this kind of key (${kind}): Deno takes ${USABLE}`);
}

function unusableKindOf(pem: string): string | undefined {
  try {
    const key = process.getBuiltinModule("node:crypto").createPrivateKey(pem);
    const { modulusLength: bits = 0, namedCurve = "" } = key.asymmetricKeyDetails ?? {};
    switch (key.asymmetricKeyType) {
      case "rsa":
        return bits >= 2048 && bits <= 8192 ? undefined : `RSA of ${bits} bits`;
      case "ec":
        return CURVES.includes(namedCurve) ? undefined : `ECDSA on ${namedCurve}`;
      case "ed25519":
        return;
      default:
        return key.asymmetricKeyType;
    }
  } catch (error) {
    return /unsupported.*curve/i.test(String(error)) ? "ECDSA on another curve" : undefined;
  }
}
