/**
 * Explains why a webhook request got no response. The webhook's URL is a secret, so the
 * explanations never include it.
 */

/** Advice for the error messages of Deno's TLS library and proxy client. */
const EXPLANATIONS: [RegExp, string][] = [
  [
    /UnknownIssuer/,
    "its certificate is self-signed or from a private authority; " +
    "set DENO_CERT to a PEM file of that certificate or authority",
  ],
  [
    /CaUsedAsEndEntity/,
    "its certificate is self-signed and marked as an authority, which Deno never takes from a " +
    "server; issue one with basicConstraints=CA:FALSE, and set DENO_CERT to its PEM file",
  ],
  [/proxy authentication required/i, "the proxy wants a login; put user:password@ in its URL"],
  [
    /unsuccessful tunnel/,
    "the proxy would not connect to it; see the proxy's log, or set NO_PROXY",
  ],
];
/**
 * Matches the errors for a failed connection. Deno reports the same errors whether it could not
 * reach the webhook or the HTTP proxy that it was told to use.
 */
const NO_CONNECTION = /tcp connect error|dns error/;

/**
 * Returns the cause of a `fetch` error, or advice for a known cause. Of the error's message, at
 * most the part after the last ": " is returned, because the earlier parts quote the URL.
 */
export function explainFailure(error: unknown, url: URL): string {
  const { message } = ((error as Error).cause ?? error) as Error;
  const cause = String(message).split(": ").at(-1)!;
  if (cause.includes("/")) return "the request failed";
  const explanation = EXPLANATIONS.find(([words]) => words.test(cause))?.[1];
  return explanation ?? (NO_CONNECTION.test(message) ? withProxyHint(cause, url) : cause);
}

/**
 * Appends to `cause` a hint that a proxy may be at fault. It does so if an environment variable
 * sets a proxy, or if the program lacks permission to read the variable for the URL's protocol
 * (`HTTPS_PROXY` or `HTTP_PROXY`), and so cannot rule a proxy out. To avoid a permission prompt, it
 * reads only the variables that it is already allowed to. It never shows their values, because a
 * proxy's URL can contain a password.
 */
export function withProxyHint(cause: string, { protocol }: URL): string {
  const own = protocol === "https:" ? "HTTPS_PROXY" : "HTTP_PROXY";
  const names = [own, "ALL_PROXY"].flatMap((name) => [name, name.toLowerCase()]);
  const set = names.find((name) => mayRead(name) && Deno.env.get(name));
  if (set) {
    return `${cause}, by way of the proxy in ${set} unless NO_PROXY lists the hook; ` +
      "check that proxy first";
  }
  return mayRead(own) ? cause : `${cause}; if ${own} is set, check that proxy first`;
}

function mayRead(variable: string): boolean {
  return Deno.permissions.querySync({ name: "env", variable }).state === "granted";
}
