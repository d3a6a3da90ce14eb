/**
 * Sends one POST to a webhook. The webhook's URL is a secret, so errors show at most its origin.
 */
import type { Format } from "./formats.ts";
import type { Message } from "./message.ts";
import { readResponseText } from "./response_text.ts";
import { explainFailure, withProxyHint } from "./request_failure.ts";

export type { Message };

const REQUEST_TIMEOUT_MS = 10_000;
/** `Retry-After` is capped at this, so that a mistaken value cannot stop alerts for days. */
const MAX_RETRY_AFTER_MS = 3_600_000;
const MAX_REDIRECTS = 5;
/** When a Microsoft Teams webhook fails, it may answer 200 and put the real status in the body. */
const TEAMS_ERROR = /Microsoft Teams endpoint returned HTTP error (\d{3})/;

export interface Webhook {
  url: URL;
  format: Format;
}

export interface Failure {
  /** A clause for an error message, such as `it answered 404: "no such hook"`. */
  reason: string;
  /**
   * The HTTP status, or the status in the body if the body matches `TEAMS_ERROR`. It is absent if
   * there was no response.
   */
  status?: number;
  retryAfterMs?: number;
}

/** The result of a request. `reason` describes the response even if `ok` is true. */
export interface Answer extends Failure {
  ok: boolean;
}

export function parseWebhookUrl(text: string): URL | undefined {
  const url = URL.parse(text);
  return url && /^https?:$/.test(url.protocol) ? url : undefined;
}

/** Posts `message` in the webhook's format. It never rejects: failures are in the result. */
export async function post(
  hook: Webhook,
  message: Message,
  signal: AbortSignal,
): Promise<Answer> {
  const timeout = new AbortController();
  const timer = setTimeout(() => timeout.abort(), REQUEST_TIMEOUT_MS);
  try {
    const body = hook.format.body(message);
    const isText = typeof body === "string";
    const response = await fetchWithinOrigin(withQuery(hook), {
      method: "POST",
      headers: { "content-type": isText ? "text/plain; charset=utf-8" : "application/json" },
      body: isText ? body : JSON.stringify(body),
      signal: AbortSignal.any([signal, timeout.signal]),
    });
    return await readAnswer(response, hook.url);
  } catch (error) {
    const reason = timeout.signal.aborted
      ? withProxyHint("it did not answer in time", hook.url)
      : explainFailure(error, hook.url);
    return { ok: false, reason };
  } finally {
    clearTimeout(timer);
  }
}

/**
 * Returns the webhook's URL with the parameters in `format.query` applied: a `null` removes a
 * parameter, and a string adds one that the URL lacks. A parameter is added as text, because
 * `searchParams` would re-encode the whole query, which could invalidate a signature in it.
 */
function withQuery({ url, format: { query = {} } }: Webhook): URL {
  const full = new URL(url);
  for (const [name, value] of Object.entries(query)) {
    if (value === null) full.searchParams.delete(name);
    else if (!url.searchParams.has(name)) full.search += `${full.search && "&"}${name}=${value}`;
  }
  return full;
}

/**
 * Like `fetch`, but follows only 307 and 308 redirects, because after a 301, 302 or 303 the POST
 * becomes a GET, which could succeed without delivering anything. The redirect must also stay
 * within the origin, so that no other server receives the request or the URL's password.
 */
async function fetchWithinOrigin(url: URL, request: RequestInit): Promise<Response> {
  for (let redirects = 0;; redirects++) {
    const response = await fetch(url, { ...request, redirect: "manual" });
    const next = [307, 308].includes(response.status) ? locationOf(response, url) : null;
    if (next?.origin !== url.origin || redirects === MAX_REDIRECTS) return response;
    await response.body?.cancel();
    url = Object.assign(next, { username: url.username, password: url.password });
  }
}

function locationOf({ headers }: Response, base: URL): URL | null {
  return headers.has("location") ? URL.parse(headers.get("location")!, base) : null;
}

async function readAnswer(response: Response, url: URL): Promise<Answer> {
  const target = response.status >= 300 && response.status < 400 && locationOf(response, url);
  const responseText = await readResponseText(response, url);
  const status = Number(TEAMS_ERROR.exec(responseText)?.[1] ?? response.status);
  const detail = target
    ? `, a redirect to ${target.origin} that is not followed: give the final URL`
    : responseText && `: "${responseText}"`;
  return {
    ok: response.ok && status === response.status,
    reason: `it answered ${response.status}${detail}`,
    status,
    retryAfterMs: retryAfterMs(response.headers.get("retry-after") ?? ""),
  };
}

function retryAfterMs(header: string): number | undefined {
  const isSeconds = /^\d+(\.\d+)?$/.test(header);
  const wait = isSeconds ? Number(header) * 1000 : Date.parse(header) - Date.now();
  return wait > 0 ? Math.min(wait, MAX_RETRY_AFTER_MS) : undefined;
}
