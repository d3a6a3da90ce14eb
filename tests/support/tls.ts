/** A self-signed certificate for localhost. Its key protects nothing. */
export const TLS = {
  cert: Deno.readTextFileSync(new URL("./localhost.crt", import.meta.url)),
  key: Deno.readTextFileSync(new URL("./localhost.key", import.meta.url)),
};
