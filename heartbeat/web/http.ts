/** The read-only routes that the monitor serves when it is started with the `--http` flag. */
import { hostPage } from "./host_page.ts";
import { document, type Page } from "./html.ts";
import { listEvents, listHosts } from "./listing.ts";
import { metrics } from "./metrics.ts";
import { eventQuery, hostQuery } from "./query.ts";
import { statusPage } from "./status_page.ts";
import type { MonitorView } from "./view.ts";

/**
 * The most concurrent searches. A search is a request for an HTML page or an `/api` route, and
 * scans the hosts or the history of their changes of state. Each scan uses CPU time and memory that
 * the monitor may need for receiving the hosts' heartbeats.
 */
const MAX_SEARCHES = 8;

function respond(body: BodyInit, type: string, status = 200, headers = {}): Response {
  return new Response(body, {
    status,
    headers: {
      "content-type": `${type}; charset=utf-8`,
      "cache-control": "no-store",
      "x-content-type-options": "nosniff",
      ...headers,
    },
  });
}

function text(status: number, line: string, headers = {}): Response {
  return respond(`${line}\n`, "text/plain", status, headers);
}

function html(monitor: MonitorView, page: Page | undefined): Response {
  if (!page) return text(404, "No such host is in the table or in the history");
  const nonce = crypto.randomUUID();
  return respond(document(monitor, page, nonce), "text/html", 200, {
    "content-security-policy": `default-src 'none'; script-src 'nonce-${nonce}'; ` +
      "style-src 'unsafe-inline'; connect-src 'self'; img-src data:",
  });
}

function json(value: object): Response {
  return respond(JSON.stringify(value), "application/json");
}

export function createHttpHandler(
  monitor: MonitorView,
  isHealthy: () => boolean,
): (request: Request) => Response | Promise<Response> {
  const { rows, history } = monitor;
  let searches = 0;

  async function search(answer: () => Promise<Response>): Promise<Response> {
    if (searches >= MAX_SEARCHES) return text(503, "Too many searches", { "retry-after": "1" });
    searches++;
    try {
      return await answer();
    } catch (error) {
      if (error instanceof RangeError) return text(400, error.message);
      throw error;
    } finally {
      searches--;
    }
  }

  return (request) => {
    if (request.method !== "GET" && request.method !== "HEAD") {
      return text(405, "The monitor is read-only", { allow: "GET, HEAD" });
    }
    const url = URL.parse(request.url);
    switch (url?.pathname) {
      case "/":
        return search(async () => html(monitor, await statusPage(monitor, url.searchParams)));
      case "/host":
        return search(async () => html(monitor, await hostPage(monitor, url.searchParams)));
      case "/api/hosts":
        return search(async () => json(await listHosts(rows, hostQuery(url.searchParams))));
      case "/api/events":
        return search(async () => json(await listEvents(history, eventQuery(url.searchParams))));
      case "/metrics": {
        const body = ReadableStream.from(metrics(monitor, isHealthy()));
        return respond(body, "text/plain; version=0.0.4");
      }
      case "/healthz":
        return isHealthy() ? text(200, "ok") : text(503, "The checker has stalled");
      default:
        return text(404, "Not found: try /, /api/hosts, /api/events, /metrics or /healthz");
    }
  };
}
