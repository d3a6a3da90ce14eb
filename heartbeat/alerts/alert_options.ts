/** The options that say where alerts go, and what the notifier makes of them. */
import { requireNet } from "../protocol/endpoint.ts";
import { DURATION, type Rule } from "../protocol/value_rules.ts";
import type { NotifierOptions } from "./notifier.ts";
import { parseWebhookUrl, post } from "./webhook.ts";

/** The shape of what is posted to a webhook. Slack and Mattermost take `json`. */
export type WebhookFormat = "json";

/** Where a monitor sends its alerts. */
export interface AlertOptions {
  /** The URL to which hosts that go down or come back are posted. */
  webhook?: string | URL;
  /** What the webhook expects. The default is the service that its URL shows, or else `json`. */
  webhookFormat?: WebhookFormat;
  /** Tells the webhook every so many seconds which hosts are still down. The default is never. */
  remind?: number;
}

export const ALERT_RULES: Record<keyof AlertOptions, Rule | null> = {
  webhook: null,
  webhookFormat: { test: (value) => value === "json", advice: "give json" },
  remind: DURATION,
};

export type WebhookSettings = Pick<
  NotifierOptions,
  "post" | "sleep" | "origin" | "format" | "remindMs"
>;

/** Finds out now, and not at the first alert, whether the hook may be reached. */
export function webhookSettings(options: AlertOptions): WebhookSettings | undefined {
  if (options.webhook === undefined) return undefined;
  const url = parseWebhookUrl(String(options.webhook));
  if (!url) throw new TypeError("Cannot use the webhook: give an http: or https: URL");
  requireNet(`${url.hostname}:${url.port || (url.protocol === "https:" ? 443 : 80)}`);
  return { origin: url.origin, post: (message, signal) => post(url, message, signal) };
}
