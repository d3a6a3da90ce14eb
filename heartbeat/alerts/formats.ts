/**
 * The request body and size limit of each chat service. These are the sources:
 *
 * - `json`: Mattermost's "Slack compatibility" page, and `getExplicitMentions` in its server.
 * - `discord`: "Execute Webhook" and "Rate Limits" in `discord/discord-api-docs`.
 * - `google-chat`: `google/chat/v1/message.proto`, and the guide to text messages.
 * - `teams`: "Create Incoming Webhooks" and "Create and send messages" in
 *   `MicrosoftDocs/msteams-docs`, and the Adaptive Cards schema for `TextRun`.
 * - `gotify`: `api/message.go` and `model/message.go` in `gotify/server`.
 * - `ntfy`: `handlePublishBody` and `docs/publish.md` in `binwiederhier/ntfy`.
 * - `telegram`: "sendMessage" and "Formatting options" in the Bot API, and `get_formatted_text` in
 *   `tdlib/telegram-bot-api`.
 */
import { Buffer } from "node:buffer";
import type { Message } from "./message.ts";

/** The format of a webhook's request body. Slack and Mattermost accept `json`. */
export type WebhookFormat =
  | "json"
  | "discord"
  | "google-chat"
  | "teams"
  | "gotify"
  | "ntfy"
  | "telegram";

export interface Format {
  name: WebhookFormat;
  /** Escapes a host's name so that the service shows it as plain text. */
  quote(name: string): string;
  /** Returns the request body. An object is sent as JSON, and a string as plain text. */
  body(message: Message): object | string;
  fits(message: Message): boolean;
  /**
   * Query parameters for the webhook's URL. A string is added unless the URL already has a
   * parameter of that name. A `null` removes the parameter from the URL.
   */
  query?: Record<string, string | null>;
}

/**
 * Matches text that a chat service may interpret as a mention, link, emphasis, formula or
 * `:emoji:`. An underscore inside a word is not markup, and does not match.
 */
const MARKUP = /[@*~`[\]|#$/]|:[^:]+:|(?<![\p{L}\p{N}])_|_(?![\p{L}\p{N}])/u;
const DISCORD_SUPPRESS_EMBEDS = 1 << 2;
/** The priorities of Gotify messages. At Gotify's default of 0, a phone would make no sound. */
const GOTIFY_PRIORITY = { down: 8, other: 5 };

/**
 * Wraps a name in backticks. Chat services have no common escape character, but they do not
 * interpret what `MARKUP` matches inside a code span. Some services still interpret angle brackets
 * there, so `json` and `googleChat` replace those separately. A backtick in the name would end the
 * span, so it is replaced by a similar-looking character.
 */
function asCode(name: string): string {
  return `\`${name.replaceAll("`", "ˋ")}\``;
}

function asIs(name: string): string {
  return name;
}

const json = {
  name: "json",
  quote: (name) => MARKUP.test(name) ? asCode(name) : name,
  body: (message) => ({
    ...message,
    // Slack interprets &, < and > even inside code, so `<!channel>` would notify everybody.
    text: message.text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;"),
  }),
  fits: () => true,
} satisfies Format;

const discord: Format = {
  name: "discord",
  quote: (name) => MARKUP.test(name) || /[<\\]/.test(name) ? asCode(name) : name,
  body: ({ text }) => ({
    content: text,
    allowed_mentions: { parse: [] },
    flags: DISCORD_SUPPRESS_EMBEDS,
  }),
  fits: ({ text }) => text.length <= 2000,
  // Without `wait`, Discord answers 204 even to a message that it then fails to store.
  query: { wait: "true" },
};

const googleChat: Format = {
  name: "google-chat",
  // `<users/all>` notifies everybody, and Google Chat documents no escape for it.
  quote: (name) => json.quote(name).replaceAll("<", "‹").replaceAll(">", "›"),
  body: ({ text }) => ({ text }),
  // The documented limit is 32,000 bytes, but Google Chat refuses more than 4,096 characters.
  fits: ({ text }) => text.length <= 4096,
};

const teams: Format = {
  name: "teams",
  quote: asIs,
  body: ({ text }) => ({
    type: "message",
    attachments: [{
      contentType: "application/vnd.microsoft.card.adaptive",
      contentUrl: null,
      content: {
        $schema: "http://adaptivecards.io/schemas/adaptive-card.json",
        type: "AdaptiveCard",
        version: "1.2",
        // A TextRun shows its text literally, whereas a TextBlock would interpret Markdown.
        body: text.split("\n").map((line) => ({
          type: "RichTextBlock",
          inlines: [{ type: "TextRun", text: line }],
        })),
      },
    }],
  }),
  fits(message) {
    // Teams measures some messages in UTF-16, so the body must fit 28 KB in UTF-8 and in UTF-16.
    const body = JSON.stringify(this.body(message));
    return Math.max(Buffer.byteLength(body), 2 * body.length) <= 28_000;
  },
};

const gotify: Format = {
  name: "gotify",
  quote: asIs,
  body: ({ text, events, stillDown }) => ({
    message: text,
    priority: stillDown || events.some(({ event }) => event === "down")
      ? GOTIFY_PRIORITY.down
      : GOTIFY_PRIORITY.other,
    extras: { "client::display": { contentType: "text/plain" } },
  }),
  // The limit is the size of Gotify's message column when its database is MySQL.
  fits: ({ text }) => Buffer.byteLength(text) <= 65_535,
};

const ntfy: Format = {
  name: "ntfy",
  quote: asIs,
  body: ({ text }) => text,
  // ntfy turns a body of 4,096 bytes or more into an attachment.
  fits: ({ text }) => Buffer.byteLength(text) < 4096,
};

const telegram: Format = {
  name: "telegram",
  quote: asIs,
  // Telegram finds mentions, commands and links even in plain text, but not in a code entity.
  body: ({ text }) => ({ text, entities: [{ type: "code", offset: 0, length: text.length }] }),
  fits: ({ text }) => text.length <= 4096,
  // With `parse_mode`, Telegram would interpret markup in the text, and ignore `entities`.
  query: { parse_mode: null },
};

export const FORMATS: Record<WebhookFormat, Format> = {
  json,
  discord,
  "google-chat": googleChat,
  teams,
  gotify,
  ntfy,
  telegram,
};

/** Chooses the format from the webhook's URL. An unknown service gets `json`. */
export function formatFor({ hostname, pathname, searchParams }: URL): Format {
  if (/(^|\.)discord(app)?\.com$/.test(hostname)) {
    return /\/slack\/?$/.test(pathname) ? json : discord;
  }
  if (hostname === "chat.googleapis.com") return googleChat;
  if (hostname === "api.telegram.org") return telegram;
  if (/\.(api\.powerplatform|logic\.azure)\.com$/.test(hostname)) return alongWithJson(teams);
  if (pathname.endsWith("/message") && searchParams.has("token")) return alongWithJson(gotify);
  // With a template, ntfy builds its own text from the `json` body.
  const templated = ["template", "tpl", "x-template"].some((name) => searchParams.has(name));
  return hostname.startsWith("ntfy.") && !templated ? ntfy : json;
}

/**
 * Adds the fields of the `json` format to the body of `format`. `formatFor` uses this function when
 * a URL only suggests a service, and might instead belong to a user's own program that expects the
 * `json` fields.
 */
function alongWithJson(format: Format): Format {
  return {
    ...format,
    body: (message) => ({ ...json.body(message), ...format.body(message) as object }),
  };
}
