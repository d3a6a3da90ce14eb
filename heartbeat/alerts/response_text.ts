/** Turns the body of a webhook's response into one short line that is safe to log. */
import { unescape } from "node:querystring";

/** How much of a body is read, which is enough to get past the `<head>` of a typical error page. */
const MAX_READ_CHARACTERS = 16_384;
/**
 * The time limit for reading a body. It is short because the status code is already known, and a
 * slow body delays further alerts.
 */
const MAX_READ_MS = 1000;
const MAX_SHOWN_CHARACTERS = 200;
/**
 * Parts of the webhook's URL are removed from the response, because they may be secret. A single
 * user name, path segment, query name or query value is removed only if it has at least this many
 * characters: a shorter part is unlikely to be secret, and may also be an ordinary word in the
 * response. The whole path, the whole query and the password are removed if they have at least two
 * characters.
 */
const MIN_SECRET_CHARACTERS = 8;
const HTML_MARKUP = /<(style|script)\b[^]*?(<\/\1>|$)|<[^<>]*>/gi;

/**
 * Returns the start of the body, without control characters and, if the body is HTML, without
 * markup. Secret parts of `url` are removed too, because servers often echo the URL in their
 * errors.
 */
export async function readResponseText(response: Response, url: URL): Promise<string> {
  let text = await readStart(response);
  if (response.headers.get("content-type")?.includes("html")) text = text.replace(HTML_MARKUP, " ");
  for (const secret of secretsOf(url)) text = text.replaceAll(secret, "…");
  const characters = [...text.replace(/[\s\p{Cc}\p{Cf}]+/gu, " ").trim()];
  const more = characters.length > MAX_SHOWN_CHARACTERS ? "…" : "";
  return characters.slice(0, MAX_SHOWN_CHARACTERS).join("") + more;
}

async function readStart({ body }: Response): Promise<string> {
  if (!body) return "";
  const reader = body.getReader();
  const stop = () => reader.cancel().catch(() => {});
  const timer = setTimeout(stop, MAX_READ_MS);
  const decoder = new TextDecoder();
  let text = "";
  try {
    while (text.length < MAX_READ_CHARACTERS) {
      const { done, value } = await reader.read();
      if (done) break;
      text += decoder.decode(value, { stream: true });
    }
  } catch {
    // A body that breaks off is ignored, because the status code decides the result.
  }
  clearTimeout(timer);
  await stop();
  return (text + decoder.decode()).slice(0, MAX_READ_CHARACTERS);
}

/**
 * Lists the parts of a URL that may be secret, both encoded and decoded. The longest come first,
 * because removing a short part from inside a longer part would leave the rest of the longer part
 * in the text.
 */
function secretsOf({ pathname, search, username, password }: URL): string[] {
  // The query is also split without regard to "/", since a value such as base64 may contain one.
  const pieces = [
    username,
    ...`${pathname}${search}`.split(/[/?&]|(?<=[?&][^=&]*)=/),
    ...search.split(/[?&]|(?<=[?&][^=&]*)=/),
  ].filter((piece) => piece.length >= MIN_SECRET_CHARACTERS);
  return [pathname, search.slice(1), password, ...pieces]
    .filter((secret) => secret.length > 1)
    .flatMap((secret) => [secret, unescape(secret)])
    .sort((a, b) => b.length - a.length);
}
