import { ipVersion } from "../../../runtime/ip.ts";
import { readCertificate } from "./certificate.ts";
import { DNS } from "./names.ts";

/**
 * Returns why the DER certificate `raw` is not valid for `name`, a DNS name or IP address, or
 * `undefined` if it is valid. Deno's `checkServerIdentity` is not used, because it can accept a
 * certificate in which `name` is only a part of the text of a subject alternative name.
 */
export function nameMismatch(name: string, raw: Uint8Array): string | undefined {
  const { X509Certificate } = process.getBuiltinModule("node:crypto");
  const { altNames } = readCertificate(raw)!;
  const exact = name.toLowerCase();
  // A wildcard matches one whole label, and needs two labels after it: "*.com" matches nothing.
  const wildcard = exact.replace(/^[a-z\d-]+(?=\..+\.)/, "*");
  const matches = ipVersion(name)
    ? new X509Certificate(raw).checkIP(name) !== undefined
    : altNames.some(({ kind, text }) =>
      kind === DNS && [exact, wildcard].includes(text.toLowerCase())
    );
  if (matches) return;
  return `the server's certificate is not for the name ${name}: only its subject alternative ` +
    `names count, and ${altNames.length > 0 ? "that is not among them" : "it has none"}`;
}
