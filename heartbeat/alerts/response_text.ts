/** The body of a webhook's answer, made fit for one line of a log. */
import { unescape } from "node:querystring";

/** Enough to get past the head of an error page. */
const MAX_READ_CHARACTERS = 16_384;
/** The status has come, so a body that dawdles is not worth holding alerts for. */
const MAX_READ_MS = 1000;
const MAX_SHOWN_CHARACTERS = 200;
/** A shorter piece of a URL is no secret, and is likely to be a word of the answer too. */
const MIN_SECRET_CHARACTERS = 8;
const HTML_MARKUP = /<(style|script)\b[^]*?(<\/\1>|$)|<[^<>]*>/gi;

/** Short, with no control characters, and with no secret of `url`, which servers like to echo. */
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
    // The status stands, however its body ends.
  }
  clearTimeout(timer);
  await stop();
  return (text + decoder.decode()).slice(0, MAX_READ_CHARACTERS);
}

/** Longest first, each as it was sent and as a server would decode it. */
function secretsOf({ pathname, search, password }: URL): string[] {
  const pieces = `${pathname}${search}`.split(/[/?&]|(?<=[?&][^=&]*)=/)
    .filter((piece) => piece.length >= MIN_SECRET_CHARACTERS);
  return [pathname, search.slice(1), password, ...pieces]
    .filter((secret) => secret.length > 1)
    .flatMap((secret) => [secret, unescape(secret)])
    .sort((a, b) => b.length - a.length);
}
