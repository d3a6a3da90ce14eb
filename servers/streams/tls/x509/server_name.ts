import { ipVersion } from "../../../runtime/ip.ts";
import { readCertificate } from "./certificate.ts";
import { DNS } from "./names.ts";

/**
 * Whether a certificate has this DNS name or IP address among its alternative names. Deno's
 * `checkServerIdentity` would also find a name within the text of another.
 */
export function isForServer(name: string, certificate: Uint8Array): boolean {
  if (ipVersion(name)) {
    const { X509Certificate } = process.getBuiltinModule("node:crypto");
    return new X509Certificate(certificate).checkIP(name) !== undefined;
  }
  const exact = name.toLowerCase();
  // A wildcard stands for one whole label, and never for one just beneath a top-level domain.
  const wildcard = exact.replace(/^[a-z\d-]+(?=\..+\.)/, "*");
  return readCertificate(certificate)!.altNames.some(({ kind, text }) =>
    kind === DNS && [exact, wildcard].includes(text)
  );
}
