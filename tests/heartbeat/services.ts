/**
 * Mocks of the services that take alerts. Each refuses what its documentation or source says that
 * the real one refuses, and gives what a person would see. The sources are listed in
 * `heartbeat/alerts/formats.ts`.
 */
import { Buffer } from "node:buffer";
import type { WebhookFormat } from "../../heartbeat/alerts/formats.ts";
import { Inbox } from "./harness.ts";

export interface Shown {
  text: string;
  /** The part of it in which the service looks for mentions, links and emphasis. */
  live: string;
}

type Service = (body: string, request: Request) => Shown | Response;

const refuse = (status: number, words: unknown) => Response.json(words, { status });
const outsideCode = (text: string) => text.replace(/`[^`\n]*`/g, "");
const tags = (text: string) => text.match(/<[^>]*>/g)?.join("") ?? "";

function asJson(body: string, { headers }: Request) {
  return headers.get("content-type") === "application/json" ? JSON.parse(body) : {};
}

const SERVICES: Record<WebhookFormat, Service> = {
  json(body, request) {
    const { text } = asJson(body, request);
    if (!text) return new Response("no_text", { status: 400 });
    const shown = text.replaceAll("&lt;", "<").replaceAll("&gt;", ">").replaceAll("&amp;", "&");
    return { text: shown, live: outsideCode(text) + tags(text) };
  },
  discord(body, request) {
    const { content, allowed_mentions } = asJson(body, request);
    if (!content) return refuse(400, { message: "Cannot send an empty message", code: 50006 });
    if (content.length > 2000) return refuse(400, { message: "Invalid Form Body", code: 50035 });
    const mentions = allowed_mentions?.parse?.length === 0 ? "" : content.match(/@\w+/g) ?? "";
    return { text: content, live: outsideCode(content) + mentions };
  },
  "google-chat"(body, request) {
    const { text, ...others } = asJson(body, request);
    const error = (message: string) => refuse(400, { error: { code: 400, message } });
    for (const name of Object.keys(others)) return error(`Unknown name "${name}" at 'message'`);
    if (!text || text.length > 4096 || Buffer.byteLength(body) > 32_000) return error("Bad length");
    return { text, live: outsideCode(text) + tags(text) };
  },
  teams(body, request) {
    if (Buffer.byteLength(body) > 28 * 1024) return refuse(413, "MessageSizeTooBig");
    const { type, attachments: [{ contentType, content } = {} as never] = [] } = asJson(
      body,
      request,
    );
    const isCard = contentType === "application/vnd.microsoft.card.adaptive";
    // A workflow takes anything, and shows only a card.
    if (type !== "message" || !isCard || content.type !== "AdaptiveCard") {
      return new Response(null, { status: 202 });
    }
    const blocks: { text?: string; inlines?: Shown[] }[] = content.body;
    return {
      text: blocks.map(({ text, inlines }) => text ?? inlines!.map((run) => run.text)).join("\n"),
      live: blocks.map(({ text }) => text ?? "").join(""),
    };
  },
  gotify(body, request) {
    const { message, extras } = asJson(body, request);
    if (!message) return refuse(400, { errorDescription: "Field 'message' is required" });
    if (Buffer.byteLength(message) > 65_535) return refuse(500, { error: "Data too long" });
    const isMarkdown = extras?.["client::display"]?.contentType === "text/markdown";
    return { text: message, live: isMarkdown ? message : "" };
  },
  ntfy(body, { headers }) {
    if (Buffer.byteLength(body) >= 4096) {
      return refuse(400, { code: 40014, error: "invalid request: attachments not allowed" });
    }
    return { text: body, live: headers.get("content-type") === "text/markdown" ? body : "" };
  },
  telegram(body, request) {
    const query = Object.fromEntries(new URL(request.url).searchParams);
    const { text, entities = [], parse_mode } = { ...asJson(body, request), ...query };
    const error = (description: string) => refuse(400, { ok: false, description });
    if (!text) return error("Bad Request: message text is empty");
    if (text.length > 4096) return error("Bad Request: message is too long");
    const [{ type, offset, length } = {} as never] = parse_mode ? [] : entities;
    return {
      text,
      live: type === "code" ? text.slice(0, offset) + text.slice(offset + length) : text,
    };
  },
};

export function service(name: WebhookFormat) {
  const shown = new Inbox<Shown>();
  const requests: { url: URL; body: string; status: number }[] = [];
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, async (request) => {
    const body = await request.text();
    const result = SERVICES[name](body, request);
    const response = result instanceof Response ? result : new Response("ok");
    requests.push({ url: new URL(request.url), body, status: response.status });
    if (!(result instanceof Response)) shown.push(result);
    return response;
  });
  return {
    url: `http://127.0.0.1:${server.addr.port}/secret-path`,
    shown,
    requests,
    [Symbol.asyncDispose]: () => server.shutdown(),
  };
}
