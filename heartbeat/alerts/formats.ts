/**
 * What each service wants to be sent. The facts come from:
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

/** The shape of what is posted to a webhook. Slack and Mattermost take `json`. */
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
  /** Writes a host's name so that the service shows it as text. */
  quote(name: string): string;
  /** An object goes as JSON, and a string as plain text. */
  body(message: Message): object | string;
  fits(message: Message): boolean;
  /** Query parameters to add, unless the URL has them, or with `null` to take out. */
  query?: Record<string, string | null>;
}

/** Mentions, links, emphasis, formulas and `:emoji:`. An underscore within a word is harmless. */
const MARKUP = /[@*~`[\]|#$/]|:[^:]+:|(?<![\p{L}\p{N}])_|_(?![\p{L}\p{N}])/u;
const DISCORD_SUPPRESS_EMBEDS = 1 << 2;
/** Gotify's own default is 0, at which a phone stays silent. */
const GOTIFY_PRIORITY = { down: 8, other: 5 };

/** Chats share no escape character, but all leave code alone. A backtick would end it. */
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
    // Slack reads these three even in code: `<!channel>` would call everybody.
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
  // Without it, Discord answers 204 to a message that it then fails to keep.
  query: { wait: "true" },
};

const googleChat: Format = {
  name: "google-chat",
  // `<users/all>` calls everybody, and Chat documents no escape for it.
  quote: (name) => json.quote(name).replaceAll("<", "‹").replaceAll(">", "›"),
  body: ({ text }) => ({ text }),
  // The documented limit is 32,000 bytes, but Chat has long refused 4,097 characters.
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
        // A TextBlock would read Markdown. A TextRun does not.
        body: text.split("\n").map((line) => ({
          type: "RichTextBlock",
          inlines: [{ type: "TextRun", text: line }],
        })),
      },
    }],
  }),
  fits(message) {
    // Teams measures some messages in UTF-16, so the 28 KB have to hold either way.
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
  // The size of its column, where the database is MySQL.
  fits: ({ text }) => Buffer.byteLength(text) <= 65_535,
};

const ntfy: Format = {
  name: "ntfy",
  quote: asIs,
  body: ({ text }) => text,
  // A body that fills its 4,096 bytes is already taken for an attachment.
  fits: ({ text }) => Buffer.byteLength(text) < 4096,
};

const telegram: Format = {
  name: "telegram",
  quote: asIs,
  // Even in plain text Telegram finds mentions, commands and links. It looks for none in code.
  body: ({ text }) => ({ text, entities: [{ type: "code", offset: 0, length: text.length }] }),
  fits: ({ text }) => text.length <= 4096,
  // With it, Telegram would read markup in the text, and ignore the entity.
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

/** The format of the service that a URL shows, if that service cannot use the default. */
export function formatFor({ hostname, pathname, searchParams }: URL): Format {
  if (/(^|\.)discord(app)?\.com$/.test(hostname)) {
    return /\/slack\/?$/.test(pathname) ? json : discord;
  }
  if (hostname === "chat.googleapis.com") return googleChat;
  if (hostname === "api.telegram.org") return telegram;
  if (/\.(api\.powerplatform|logic\.azure)\.com$/.test(hostname)) return alongWithJson(teams);
  if (pathname.endsWith("/message") && searchParams.has("token")) return alongWithJson(gotify);
  // With a template, ntfy makes its text out of the JSON.
  const templated = ["template", "tpl", "x-template"].some((name) => searchParams.has(name));
  return hostname.startsWith("ntfy.") && !templated ? ntfy : json;
}

/** For a URL that could as well be somebody's own program, which reads the default's fields. */
function alongWithJson(format: Format): Format {
  return {
    ...format,
    body: (message) => ({ ...json.body(message), ...format.body(message) as object }),
  };
}
