import type { X509Certificate } from "node:crypto";
import type { Rule } from "../../runtime/rules.ts";

/** A certificate chain and its private key. */
export interface TlsSettings {
  /** The certificate chain, as PEM text. */
  cert: string;
  /** The private key, as PEM text. */
  key: string;
}

/** The options of `startTls()`. */
export interface StartTlsOptions extends TlsSettings {
  /** The authorities, as PEM text. With this, a client needs a certificate from one of them. */
  ca?: string;
  /** The protocols to offer by ALPN, the preferred one first. */
  alpnProtocols?: readonly string[];
}

/** What a TLS handshake has settled. */
export interface TlsInfo {
  /** The protocol that was agreed by ALPN. */
  alpnProtocol: string | null;
  /** The name that the client asked for by SNI. */
  serverName: string | null;
  /** The client's certificate, which has been verified against `ca`. */
  peerCertificate: X509Certificate | null;
}

function isPem(value: unknown): boolean {
  return String(value).includes("-----BEGIN");
}

/** Python's `load_cert_chain` takes paths, so that is what people try first. */
function pathHint(value: unknown): string | undefined {
  const paths = ["cert", "key", "ca"].filter((name) => {
    const given: unknown = Object(value)[name];
    return given instanceof URL ||
      (typeof given === "string" && /^.+$/.test(given) && !isPem(given));
  });
  if (paths.length === 0) return;
  return `${paths.join(" and ")} ${paths.length > 1 ? "look like paths" : "looks like a path"}: ` +
    "pass what Deno.readTextFileSync(path) gives";
}

export const TLS: Rule = {
  expected: "{ cert, key } with the PEM text of each and nothing else, or null",
  secret: true,
  accepts: (value) =>
    value === null || value === undefined ||
    (Object.keys(value).length === 2 && isPem(Object(value).cert) && isPem(Object(value).key)),
  hint: pathHint,
};

function isProtocolList(value: unknown): boolean {
  return Array.isArray(value) && value.length > 0 &&
    value.every((name) => typeof name === "string" && /^[ -~]{1,255}$/.test(name));
}

export const START_TLS: Rule = {
  expected: "{ cert, key, ca?, alpnProtocols? }, with PEM text for three and a list of names",
  secret: true,
  accepts(value) {
    const { cert, key, ca, alpnProtocols, ...unknown } = Object(value);
    const texts = ca === undefined ? [cert, key] : [cert, key, ca];
    return texts.every((text) => typeof text === "string" && isPem(text)) &&
      (alpnProtocols === undefined || isProtocolList(alpnProtocols)) &&
      Object.keys(unknown).length === 0;
  },
  hint: pathHint,
};
