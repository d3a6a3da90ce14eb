/** Writes certificates field by field, including ones that OpenSSL would refuse to make. */

import { Buffer } from "node:buffer";
import { generateKeyPairSync, type KeyObject, sign } from "node:crypto";

/** A DER element. A string in `content` is hex. */
export function der(tag: number, ...content: (Uint8Array | string)[]) {
  const body = Buffer.concat(content.map((x) => typeof x === "string" ? Buffer.from(x, "hex") : x));
  const { length } = body;
  const size = length < 128
    ? [length]
    : length < 256
    ? [0x81, length]
    : [0x82, length >> 8, length];
  return Buffer.concat([Uint8Array.of(tag, ...size), body]);
}

export const sequence = (...content: (Uint8Array | string)[]) => der(0x30, ...content);
export const text = (tag: number, value: string) => der(tag, Buffer.from(value, "latin1"));
export const dns = (name: string) => text(0x82, name);
export const nameOf = (commonName: string | Uint8Array) =>
  sequence(
    der(
      0x31,
      sequence("0603550403", typeof commonName === "string" ? text(12, commonName) : commonName),
    ),
  );

export function extension(id: string, value: Uint8Array, critical = false) {
  return sequence(der(6, id), critical ? "0101ff" : "", der(4, value));
}

export const authorityFlag = (pathLength = "") =>
  extension("551d13", sequence("0101ff", pathLength));
export const altNames = (...names: Uint8Array[]) => extension("551d11", sequence(...names));
export const permitting = (...subtrees: Uint8Array[]) =>
  extension("551d1e", sequence(der(0xa0, ...subtrees.map((subtree) => sequence(subtree)))));
export const CLIENTS_ONLY = extension("551d25", sequence("06082b06010505070302"));
export const SERVERS_ONLY = extension("551d25", sequence("06082b06010505070301"));

export function pem(bytes: Uint8Array, label = "CERTIFICATE") {
  const lines = bytes.toBase64().replace(/.{1,64}/g, "$&\n");
  return `-----BEGIN ${label}-----\n${lines}-----END ${label}-----\n`;
}

export interface Issued {
  raw: Uint8Array;
  cert: string;
  key: string;
  subject: Uint8Array;
  keys: { publicKey: KeyObject; privateKey: KeyObject };
}

export interface Fields {
  /** With none, the certificate signs itself. */
  issuer?: Pick<Issued, "subject" | "keys">;
  keys?: Issued["keys"];
  extensions?: Uint8Array[];
  version1?: boolean;
  validity?: Uint8Array[];
  sha1?: boolean;
  /** Changes the bytes before they are signed. */
  edit?(body: Uint8Array): void;
}

export const newKeys = () => generateKeyPairSync("ec", { namedCurve: "P-256" });
export const [START, END] = [text(0x17, "200101000000Z"), text(0x18, "20990101000000Z")];

export function issue(name: string | Uint8Array, fields: Fields): Issued {
  const { keys = newKeys(), extensions = [], version1, validity = [START, END], sha1 } = fields;
  const subject = nameOf(name);
  const issuer = fields.issuer ?? { subject, keys };
  const algorithm = sequence(sha1 ? "06072a8648ce3d0401" : "06082a8648ce3d040302");
  const body = sequence(
    version1 ? "" : "a003020102",
    "020101",
    algorithm,
    issuer.subject,
    sequence(...validity),
    subject,
    keys.publicKey.export({ type: "spki", format: "der" }),
    version1 || extensions.length === 0 ? "" : der(0xa3, sequence(...extensions)),
  );
  fields.edit?.(body);
  const signature = sign(sha1 ? "sha1" : "sha256", body, issuer.keys.privateKey);
  const raw = sequence(body, algorithm, der(3, "00", signature));
  const key = String(keys.privateKey.export({ type: "pkcs8", format: "pem" }));
  return { raw, cert: pem(raw), key, subject, keys };
}

export const authority = (name: string, fields: Fields = {}) =>
  issue(name, { ...fields, extensions: [authorityFlag(), ...fields.extensions ?? []] });

/** A certificate for localhost. */
export const leaf = (issuer: Fields["issuer"], fields: Fields = {}) =>
  issue("leaf", { issuer, extensions: [altNames(dns("localhost"))], ...fields });

/** The `cert` and `key` of a peer that sends these certificates. */
export function chain(own: Issued, ...others: { cert: string }[]) {
  return { cert: [own, ...others].map(({ cert }) => cert).join(""), key: own.key };
}
