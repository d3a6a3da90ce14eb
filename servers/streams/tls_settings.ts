import type { Rule } from "../runtime/rules.ts";

/** A certificate chain and its private key. */
export interface TlsSettings {
  /** The certificate chain, as PEM text. */
  cert: string;
  /** The private key, as PEM text. */
  key: string;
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
