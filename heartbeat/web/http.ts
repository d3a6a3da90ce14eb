/** The read-only routes of `--http`. */
import { listHosts, parseQuery, type Query } from "./listing.ts";
import { metrics } from "./metrics.ts";
import { renderPage } from "./page.ts";
import type { MonitorView } from "./view.ts";

/** Each search takes a slice of every turn of the event loop, and the beats need the rest. */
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

async function page(monitor: MonitorView, query: Query): Promise<Response> {
  const nonce = crypto.randomUUID();
  const html = renderPage(monitor, query, await listHosts(monitor.table, query), nonce);
  return respond(html, "text/html", 200, {
    "content-security-policy": `default-src 'none'; script-src 'nonce-${nonce}'; ` +
      "style-src 'unsafe-inline'; connect-src 'self'; img-src data:",
  });
}

async function api(monitor: MonitorView, query: Query): Promise<Response> {
  return respond(JSON.stringify(await listHosts(monitor.table, query)), "application/json");
}

export function createHttpHandler(
  monitor: MonitorView,
  isHealthy: () => boolean,
): (request: Request) => Response | Promise<Response> {
  let searches = 0;

  async function search(view: typeof page, parameters: URLSearchParams): Promise<Response> {
    if (searches >= MAX_SEARCHES) return text(503, "Too many searches", { "retry-after": "1" });
    searches++;
    try {
      return await view(monitor, parseQuery(parameters));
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
        return search(page, url.searchParams);
      case "/api/hosts":
        return search(api, url.searchParams);
      case "/metrics": {
        const body = ReadableStream.from(metrics(monitor, isHealthy()));
        return respond(body.pipeThrough(new TextEncoderStream()), "text/plain; version=0.0.4");
      }
      case "/healthz":
        return isHealthy() ? text(200, "ok") : text(503, "The checker has stalled");
      default:
        return text(404, "Not found: try /, /api/hosts, /metrics or /healthz");
    }
  };
}
