/** A self-signed certificate for localhost. Its key protects nothing. */
export const TLS = {
  cert: Deno.readTextFileSync(new URL("./localhost.crt", import.meta.url)),
  key: Deno.readTextFileSync(new URL("./localhost.key", import.meta.url)),
};

export const NO_CERTIFICATE = "-----BEGIN CERTIFICATE-----\nMAMCAQE=\n-----END CERTIFICATE-----\n";

export const certificatePath = (name: string) => `${import.meta.dirname}/certificates/${name}.pem`;

/** One of the certificates and authorities in `certificates/`. */
export function certificate(name: string) {
  const [cert, key] = Deno.readTextFileSync(certificatePath(name)).split(/(?=-----BEGIN PRIVATE)/);
  return { cert, key };
}

/** The settings that keep a server's handlers in one thread, where their tickets hold. */
export function oneRunner(server: string) {
  if (server.startsWith("Threading")) return { maxThreads: 1 };
  return server.startsWith("Forking") ? { maxRequestsPerChild: 9999, maxChildren: 1 } : {};
}
