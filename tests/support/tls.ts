/** A self-signed certificate for localhost. Its key protects nothing. */
export const TLS = {
  cert: Deno.readTextFileSync(new URL("./localhost.crt", import.meta.url)),
  key: Deno.readTextFileSync(new URL("./localhost.key", import.meta.url)),
};

export const certificatePath = (name: string) => `${import.meta.dirname}/certificates/${name}.pem`;

/** One of the client certificates and authorities in `certificates/`. */
export function certificate(name: string) {
  const [cert, key] = Deno.readTextFileSync(certificatePath(name)).split(/(?=-----BEGIN PRIVATE)/);
  return { cert, key };
}
