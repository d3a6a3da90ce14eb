/** Implements `--test-webhook`. */
import { composeNotice } from "./message.ts";
import { post, type Webhook } from "./webhook.ts";

/**
 * Sends one test message. Resolves to a description of the response, or rejects if the message
 * could not be delivered.
 */
export async function tryWebhook(hook: Webhook, signal: AbortSignal): Promise<string> {
  const text = "This is a test from the heartbeat monitor. Its alerts will arrive here.";
  const { ok, reason } = await post(hook, composeNotice(text, Date.now()), signal);
  const where = `${hook.url.origin} in the format ${hook.format.name}`;
  if (!ok) throw new Error(`Cannot deliver a test message to ${where}: ${reason}`);
  return `Sent a test message to ${where}, and ${reason}`;
}
