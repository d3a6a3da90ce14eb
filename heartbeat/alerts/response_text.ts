/** Turns the body of a webhook's response into one short line that is safe to log. */
import { unescape } from "node:querystring";

/** This many characters reach past the `<head>` of a typical error page. */
const MAX_READ_CHARACTERS = 16_384;
/** The status code is already known, so a slow body must not delay further alerts for long. */
const MAX_READ_MS = 1000;
const MAX_SHOWN_CHARACTERS = 200;
/**
 * A shorter part of a URL is unlikely to be a secret, and may be an ordinary word of the response.
 */
const MIN_SECRET_CHARACTERS = 8;
const HTML_MARKUP = /<(style|script)\b[^]*?(<\/\1>|$)|<[^<>]*>/gi;

/**
 * Returns the start of the body, without markup or control characters. Secret parts of `url` are
 * removed too, because servers often echo the URL in their errors.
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
 * Lists the parts of a URL that may be secret, both encoded and decoded. The longest come first, so
 * that removing a short one cannot leave the rest of a long one.
 */
function secretsOf({ pathname, search, password }: URL): string[] {
  const pieces = `${pathname}${search}`.split(/[/?&]|(?<=[?&][^=&]*)=/)
    .filter((piece) => piece.length >= MIN_SECRET_CHARACTERS);
  return [pathname, search.slice(1), password, ...pieces]
    .filter((secret) => secret.length > 1)
    .flatMap((secret) => [secret, unescape(secret)])
    .sort((a, b) => b.length - a.length);
}
