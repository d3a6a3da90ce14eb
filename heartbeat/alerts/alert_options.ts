/** The public webhook options, and their conversion into settings for `Notifier`. */
import { requireNet } from "../protocol/endpoint.ts";
import { PERIOD, type Rule } from "../protocol/value_rules.ts";
import { formatFor, FORMATS, type WebhookFormat } from "./formats.ts";
import type { NotifierOptions } from "./notifier.ts";
import { parseWebhookUrl, post, type Webhook } from "./webhook.ts";

export type { WebhookFormat };

/** Where a monitor sends its alerts. */
export interface AlertOptions {
  /** The URL to which an alert is posted when a host goes down or comes back. */
  webhook?: string | URL;
  /**
   * The format of the request body that the webhook expects.
   *
   * @default The format of the service that the URL belongs to, or else `"json"`
   */
  webhookFormat?: WebhookFormat;
  /**
   * The seconds between reminders of the hosts that are still down.
   *
   * @default No reminders
   */
  remind?: number;
}

export const ALERT_RULES = {
  webhook: null,
  webhookFormat: {
    test: (value) => typeof value === "string" && Object.hasOwn(FORMATS, value),
    advice: `give one of ${Object.keys(FORMATS).join(", ")}`,
  } as Rule,
  remind: PERIOD,
};

export type WebhookSettings = Pick<
  NotifierOptions,
  "post" | "sleep" | "origin" | "format" | "remindMs"
>;

export function webhookSettings(options: AlertOptions): WebhookSettings | undefined {
  const hook = openWebhook(options);
  return hook && {
    origin: hook.url.origin,
    format: hook.format,
    remindMs: options.remind && options.remind * 1000,
    async post(message, signal) {
      const answer = await post(hook, message, signal);
      return answer.ok ? undefined : answer;
    },
  };
}

/**
 * Returns the webhook that the options describe, or undefined if they name none. It checks the URL
 * and the net permission, so that a mistake fails at startup rather than at the first alert.
 */
export function openWebhook(options: AlertOptions): Webhook | undefined {
  const { webhook, webhookFormat } = options;
  if (webhook === undefined) {
    const needsWebhook = (["webhookFormat", "remind"] as const).find((name) =>
      options[name] !== undefined
    );
    if (needsWebhook) throw new TypeError(`Cannot use ${needsWebhook}: there is no webhook`);
    return undefined;
  }
  const url = parseWebhookUrl(String(webhook));
  if (!url) throw new TypeError("Cannot use the webhook: give an http: or https: URL");
  requireNet(`${url.hostname}:${url.port || (url.protocol === "https:" ? 443 : 80)}`);
  return { url, format: webhookFormat ? FORMATS[webhookFormat] : formatFor(url) };
}
