import type { KeyObject } from "node:crypto";
import { unusableKindOf } from "../key.ts";
import type { Certificate } from "./certificate.ts";
import * as der from "./der.ts";

/** The OIDs of key types, as DER content in hex. */
const RSA = "2a864886f70d010101";
const RSA_PSS = "2a864886f70d01010a";
const EC = "2a8648ce3d0201";
const ED25519 = "2b6570";
const ED448 = "2b6571";

/** Maps the OID of a signature algorithm to the OID of its key type and to its digest. */
const ALGORITHMS: Record<string, [key: string, digest?: string] | undefined> = {
  "2a864886f70d010105": [RSA, "SHA-1"],
  "2a864886f70d01010b": [RSA, "SHA-256"],
  "2a864886f70d01010c": [RSA, "SHA-384"],
  "2a864886f70d01010d": [RSA, "SHA-512"],
  "2a8648ce3d0401": [EC, "SHA-1"],
  "2a8648ce3d040302": [EC, "SHA-256"],
  "2a8648ce3d040303": [EC, "SHA-384"],
  "2a8648ce3d040304": [EC, "SHA-512"],
  [RSA_PSS]: [RSA],
  [ED25519]: [ED25519],
  [ED448]: [ED448],
};

const PSS_DIGESTS: Record<string, string | undefined> = {
  "608648016503040201": "sha256",
  "608648016503040202": "sha384",
  "608648016503040203": "sha512",
};

/** The length in bytes of each of the two integers in a P-521 signature. */
const P521_SIZE = 66;

/**
 * Whether the second certificate, a possible issuer of `subject`, has the type of key that the
 * signature on `subject` needs. True if the signature's algorithm is not in `ALGORITHMS`.
 */
export function hasKeyFor(subject: Certificate, { keyAlgorithm }: Certificate): boolean {
  return (ALGORITHMS[subject.signatureAlgorithm]?.[0] ?? keyAlgorithm) === keyAlgorithm;
}

/**
 * Whether `issuer` signed `subject`, with an algorithm that Deno can verify. SHA-1, and issuer keys
 * that Deno's TLS refuses, pass only with `allowWeak`. That flag is for a `subject` that the
 * program itself lists as trusted, because trust in such a certificate does not rest on the
 * strength of its signature.
 */
export async function isSignedBy(
  subject: Certificate,
  issuer: Certificate,
  allowWeak: boolean,
): Promise<boolean> {
  const { X509Certificate, constants, verify } = process.getBuiltinModule("node:crypto");
  const { signed, signature, signatureAlgorithm, signatureParameters } = subject;
  try {
    const key = new X509Certificate(issuer.raw).publicKey;
    const [, digest] = ALGORITHMS[signatureAlgorithm]!;
    if (!allowWeak && (digest === "SHA-1" || unusableKindOf(key))) return false;
    if (signatureAlgorithm === RSA_PSS) {
      const [hash, saltLength] = readPssParameters(signatureParameters!);
      const padding = constants.RSA_PKCS1_PSS_PADDING;
      return verify(hash, signed, { key, padding, saltLength }, signature);
    }
    if (key.asymmetricKeyDetails?.namedCurve === "secp521r1") {
      return await verifyP521(subject, key, digest!);
    }
    return verify(digest?.replace("SHA-", "sha"), signed, key, signature);
  } catch {
    return false;
  }
}

function readPssParameters(bytes: Uint8Array): [digest: string, saltLength: number] {
  const [hash, , salt] = der.fieldsOf(bytes, 0xa0, 0xa1, 0xa2 | der.OPTIONAL);
  const digest = PSS_DIGESTS[der.elementsOf(der.contentOf(hash, der.SEQUENCE))[0].content.toHex()];
  der.expect(digest);
  return [digest, salt.length > 0 ? parseInt(der.contentOf(salt, der.INTEGER).toHex(), 16) : 20];
}

/**
 * Verifies with Web Crypto, because Deno's `node:crypto` rejects every P-521 signature over
 * SHA-256, which is the digest that OpenSSL uses by default.
 */
async function verifyP521(
  subject: Certificate,
  issuer: KeyObject,
  hash: string,
): Promise<boolean> {
  const algorithm = { name: "ECDSA", namedCurve: "P-521", hash };
  const spki = Uint8Array.from(issuer.export({ type: "spki", format: "der" }));
  const key = await crypto.subtle.importKey("spki", spki, algorithm, false, ["verify"]);
  const halves = der.fieldsOf(
    der.contentOf(subject.signature, der.SEQUENCE),
    der.INTEGER,
    der.INTEGER,
  );
  const signature = halves.map((half) => half.toHex().padStart(2 * P521_SIZE, "0")).join("");
  return await crypto.subtle.verify(
    algorithm,
    key,
    Uint8Array.fromHex(signature),
    Uint8Array.from(subject.signed),
  );
}
