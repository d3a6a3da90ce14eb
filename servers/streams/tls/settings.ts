import type { X509Certificate } from "node:crypto";
import { ipVersion } from "../../runtime/ip.ts";
import type { Rule } from "../../runtime/rules.ts";

/** A certificate chain and its private key. */
export interface TlsSettings {
  /** The certificate chain, as PEM text. The certificate of `key` comes first. */
  cert: string;
  /** The private key, as PEM text. */
  key: string;
}

/** The options of `startTls()`. */
export interface StartTlsOptions extends TlsSettings {
  /**
   * The certificates to trust, as PEM text. A client's certificate chain must end at one of these
   * certificates, and that certificate must be self-signed.
   *
   * @default {undefined} Clients are not asked for a certificate.
   */
  ca?: string;
  /** The protocols to offer by ALPN, the preferred one first. */
  alpnProtocols?: readonly string[];
}

/** The `tls` option of `createConnection()`. */
export interface TlsClientOptions {
  /**
   * The certificates to trust, as PEM text. The server's certificate chain must end at one of these
   * certificates, and that certificate must be self-signed.
   *
   * @default {undefined} The roots that Deno trusts, with those in the file that the environment
   * variable `DENO_CERT` names.
   */
  ca?: string;
  /**
   * The DNS name or IP address that the server's certificate must be for. This option is required
   * for a Unix socket, whose address has no host.
   *
   * @default {undefined} The host of the address that is being connected to.
   */
  serverName?: string;
  /**
   * The client's certificate chain, as PEM text, which is sent if the server asks for a
   * certificate. `key` must be given with it.
   */
  cert?: string;
  /** The private key of `cert`, as PEM text. */
  key?: string;
  /** The protocols to offer by ALPN, the preferred one first. */
  alpnProtocols?: readonly string[];
}

/** The result of a TLS handshake. */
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

/**
 * Suggests why `cert`, `key` or `ca` is not PEM text. A path is the usual mistake, because Python's
 * `load_cert_chain` takes paths.
 */
function pemHint(value: unknown): string | undefined {
  const given: Record<string, unknown> = Object(value);
  const wrong = ["cert", "key", "ca"].filter((name) =>
    given[name] instanceof URL || (typeof given[name] === "string" && !isPem(given[name]))
  );
  if (wrong.length === 0) return;
  const paths = wrong.filter((name) => /^[^\n\0]+$/.test(String(given[name])));
  if (paths.length === 0) return `${wrong[0]} has no PEM block: is it empty, DER or UTF-16?`;
  return `${paths.join(" and ")} ${paths.length > 1 ? "look like paths" : "looks like a path"}: ` +
    "pass what Deno.readTextFileSync(path) gives";
}

export const TLS: Rule = {
  expected: "{ cert, key } with the PEM text of each and nothing else, or null",
  secret: true,
  accepts: (value) =>
    value === null || value === undefined ||
    (Object.keys(value).length === 2 && isPem(Object(value).cert) && isPem(Object(value).key)),
  hint: pemHint,
};

function isProtocolList(value: unknown): boolean {
  return Array.isArray(value) && value.length > 0 &&
    value.every((name) => typeof name === "string" && /^[ -~]{1,255}$/.test(name));
}

/**
 * Whether `value` has only valid options that clients and servers share, with both or neither of
 * `cert` and `key`.
 */
function isTlsOptions(value: unknown): boolean {
  const { cert, key, ca, alpnProtocols, ...unknown } = Object(value);
  return [cert, key, ca].every((text) =>
    text === undefined || (typeof text === "string" && isPem(text))
  ) &&
    (cert === undefined) === (key === undefined) &&
    (alpnProtocols === undefined || isProtocolList(alpnProtocols)) &&
    Object.keys(unknown).length === 0;
}

export const START_TLS: Rule = {
  expected: "{ cert, key, ca?, alpnProtocols? }, with PEM text for three and a list of names",
  secret: true,
  accepts: (value) => isTlsOptions(value) && Object(value).cert !== undefined,
  hint: pemHint,
};

export const CLIENT_TLS: Rule = {
  expected: "true, false or { ca?, serverName?, cert?, key?, alpnProtocols? }, with PEM text for " +
    "ca and for both or neither of cert and key, and a list of names",
  secret: true,
  accepts(value) {
    if (typeof value !== "object" || value === null) return typeof value === "boolean";
    const { serverName: _, ...others } = value as TlsClientOptions;
    return isTlsOptions(others);
  },
  hint: pemHint,
};

export const SERVER_NAME: Rule = {
  expected: "the DNS name, in ASCII, or the IP address that the server's certificate is for",
  accepts: (value) =>
    typeof value === "string" &&
    (/^([\w-]+\.)*[\w-]+\.?$/.test(value) || ipVersion(value) > 0),
};
