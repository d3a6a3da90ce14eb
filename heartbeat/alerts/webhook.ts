/** One POST to a webhook. The URL is a secret: no text made here holds more than its origin. */
import type { HostEvent } from "../hosts/events.ts";
import { listNames } from "../protocol/host_name.ts";

const REQUEST_TIMEOUT_MS = 10_000;
/** A mistaken `Retry-After` must not silence the alerts for days. */
const MAX_RETRY_AFTER_MS = 3_600_000;

/** What the monitor has to say of itself. */
export interface Notice {
  event: "notice";
  time: string;
  text: string;
}

export interface Message {
  text: string;
  events: HostEvent[];
  notices?: Notice[];
}

export interface Failure {
  reason: string;
  tooLarge?: boolean;
  retryAfterMs?: number;
}

export function parseWebhookUrl(text: string): URL | undefined {
  const url = URL.parse(text);
  return url && /^https?:$/.test(url.protocol) ? url : undefined;
}

/** Writes a line for each run of like events, so that the text keeps their order. */
export function composeMessage(items: (HostEvent | Notice)[], dropped: number): Message {
  const events = items.filter((item) => item.event !== "notice");
  const notices = items.filter((item) => item.event === "notice");
  const runs: { event: string; hosts: string[] }[] = [];
  for (const { event, host } of events) {
    if (runs.at(-1)?.event !== event) runs.push({ event, hosts: [] });
    runs.at(-1)!.hosts.push(host);
  }
  const lines = runs.map(({ event, hosts }) =>
    `${event.toUpperCase()}${hosts.length > 1 ? ` (${hosts.length})` : ""}: ${listNames(hosts)}`
  );
  lines.push(...notices.map(({ text }) => text));
  if (dropped > 0) lines.unshift(`${dropped} older alerts were dropped from a full queue.`);
  // Slack reads these three as markup: `<!channel>` would call everybody.
  const text = lines.join("\n")
    .replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
  return { text, events, ...notices.length > 0 && { notices } };
}

/** Resolves to `undefined` once the hook has accepted the message. It never rejects. */
export async function post(
  url: URL,
  message: Message,
  signal: AbortSignal,
): Promise<Failure | undefined> {
  const late = new AbortController();
  const timer = setTimeout(() => late.abort(), REQUEST_TIMEOUT_MS);
  try {
    const response = await fetch(url, {
      method: "POST",
      headers: { "content-type": "application/json" },
      body: JSON.stringify(message),
      // A redirect that was followed would turn into a GET, and succeed with nothing delivered.
      redirect: "manual",
      signal: AbortSignal.any([signal, late.signal]),
    });
    await response.body?.cancel();
    if (response.ok) return undefined;
    return {
      reason: `it answered ${response.status}`,
      tooLarge: response.status === 413,
      retryAfterMs: retryAfterMs(response.headers.get("retry-after") ?? ""),
    };
  } catch (error) {
    return { reason: late.signal.aborted ? "it did not answer in time" : rootCause(error) };
  } finally {
    clearTimeout(timer);
  }
}

function retryAfterMs(header: string): number | undefined {
  const wait = /^\d+$/.test(header) ? Number(header) * 1000 : Date.parse(header) - Date.now();
  return wait > 0 ? Math.min(wait, MAX_RETRY_AFTER_MS) : undefined;
}

/** The errors of `fetch` quote the URL, and end in the cause. */
function rootCause(error: unknown): string {
  const { message } = ((error as Error).cause ?? error) as Error;
  const cause = String(message).split(": ").at(-1)!;
  return cause.includes("/") ? "the request failed" : cause;
}
