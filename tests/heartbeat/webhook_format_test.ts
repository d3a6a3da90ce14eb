import { assertEquals, assertFalse, assertGreater, assertLess, assertMatch } from "@std/assert";
import { type AlertOptions, webhookSettings } from "../../heartbeat/alerts/alert_options.ts";
import { formatFor, FORMATS, type WebhookFormat } from "../../heartbeat/alerts/formats.ts";
import { composeNotice } from "../../heartbeat/alerts/message.ts";
import { Notifier, type NotifierOptions } from "../../heartbeat/alerts/notifier.ts";
import { service } from "./services.ts";
import { fleet } from "./simulation.ts";

const NAMES = Object.keys(FORMATS) as WebhookFormat[];
const LAST = "That is all.";

/** Sends an alert for each host over real HTTP, and gives what the service showed of them. */
async function deliver(hook: ReturnType<typeof service>, options: AlertOptions, hosts: string[]) {
  await using notifier = start({ webhook: hook.url, ...options });
  const time = new Date().toISOString();
  for (const host of hosts) {
    notifier.add({ event: "down", time, host, address: null, lastSeen: null });
  }
  notifier.notice(LAST);
  await hook.shown.find(({ text }) => text.includes(LAST));
  return hook.shown.items;
}

function start(options: AlertOptions, more: Partial<NotifierOptions> = {}): Notifier {
  const settings = webhookSettings(options)!;
  return new Notifier({ ...settings, timeoutMs: 2, backlog: [], onWarning() {}, ...more });
}

const namesIn = (shown: { text: string }[]) =>
  shown.flatMap(({ text }) => text.split("\n"))
    .flatMap((line) => /^DOWN[^:]*: (.*?)( — at .*)?$/.exec(line)?.[1].split(", ") ?? []);

for (const webhookFormat of NAMES) {
  Deno.test(`${webhookFormat} shows an alert, a notice and a reminder`, async () => {
    await using hook = service(webhookFormat);
    assertEquals(namesIn(await deliver(hook, { webhookFormat }, ["db-1"])), ["db-1"]);
    const hosts = fleet(50).map((host) => ({ host: host.padEnd(253, "é"), lastSeen: null }));
    await using _ = start({ webhook: hook.url, webhookFormat, remind: 0.01 }, {
      downHosts: (most) => ({ total: 60, hosts: hosts.slice(0, most) }),
    });
    const { text } = await hook.shown.find(({ text }) => text.startsWith("STILL"));
    assertMatch(text, /^STILL DOWN \(60\): host-0é+ \(never heard\), .*, and \d\d more$/);
    assertEquals(hook.requests.filter(({ status }) => status !== 200), []);
  });

  Deno.test(`a host's name stays text in ${webhookFormat}`, async () => {
    await using hook = service(webhookFormat);
    const hosts = ["@everyone", "[fix](http://127.0.0.1)", "*a*", "_b_", "~c~", ":100:", "web_1"];
    const tricks = ["`@here`", "a`@all", "<!channel>", "<users/all>", "<@1>", "||d||"];
    const shown = await deliver(hook, { webhookFormat }, [...hosts, ...tricks]);
    const names = namesIn(shown).map((name) => name.replace(/^`(.*)`$/, "$1"));
    assertEquals(names.slice(0, hosts.length), hosts);
    assertEquals(names.length, hosts.length + tricks.length);
    for (const { live } of shown) assertFalse(/[@[*~<|`]|\b_|:100:/.test(live), live);
  });
}

for (const webhookFormat of NAMES.filter((name) => name !== "json")) {
  Deno.test(`${webhookFormat} names every host, and no message is over its limit`, async () => {
    for (const letter of ["a", "é", "𠀀"]) {
      await using hook = service(webhookFormat);
      const hosts = fleet(300).map((host, index) => host + letter.repeat(245 - index % 40));
      const shown = await deliver(hook, { webhookFormat }, hosts);
      assertEquals(namesIn(shown), hosts);
      assertEquals(hook.requests.length, shown.length);
      assertGreater(shown.length, 1);
    }
  });
}

Deno.test("ntfy gets 4,095 bytes in one message, and 4,096 in two", async () => {
  for (const [bytes, messages] of [[4095, 1], [4096, 2]]) {
    await using hook = service("ntfy");
    const hosts = fleet(20).map((host) => host.padEnd(200, "x"));
    hosts[0] += "x".repeat(bytes - `DOWN (20): ${hosts.join(", ")}\n${LAST}`.length);
    await deliver(hook, { webhookFormat: "ntfy" }, hosts);
    assertEquals(hook.requests.length, messages);
  }
});

Deno.test("past 500 alerts, a chat is told the count and not every name", async () => {
  await using hook = service("discord");
  const shown = await deliver(hook, { webhookFormat: "discord" }, fleet(5000));
  assertMatch(shown[0].text, /^DOWN \(500\): host-0, .*, and 480 more/);
  assertLess(shown.length, 15);
});

Deno.test("every host reaches ntfy in the default format too, which is too long for it", async () => {
  await using hook = service("ntfy");
  const shown = await deliver(hook, {}, fleet(50));
  const events = shown.flatMap(({ text }) => JSON.parse(text).events);
  assertEquals(events.map(({ host }) => host), fleet(50));
  assertEquals(hook.requests[0].status, 400);
});

Deno.test("the mocks do not show the default format, as the real services do not", async () => {
  const body = JSON.stringify(FORMATS.json.body(composeNotice("hello", 0)));
  const statuses = { discord: 400, "google-chat": 400, gotify: 400, teams: 202 };
  for (const [name, status] of Object.entries(statuses)) {
    await using hook = service(name as WebhookFormat);
    const headers = { "content-type": "application/json" };
    await (await fetch(hook.url, { method: "POST", headers, body })).text();
    assertEquals([hook.requests[0].status, hook.shown.items], [status, []]);
  }
});

Deno.test("Discord is asked to confirm each message, and the rest of the query is kept", async () => {
  await using hook = service("discord");
  await deliver(hook, { webhook: `${hook.url}?thread_id=1%2F2`, webhookFormat: "discord" }, ["a"]);
  assertEquals(hook.requests[0].url.search, "?thread_id=1%2F2&wait=true");
});

Deno.test("Telegram shows a name exactly, whatever parse_mode the URL has", async () => {
  await using hook = service("telegram");
  const webhook = `${hook.url}?chat_id=-100&parse_mode=HTML`;
  const hosts = ["r&d<1>", "@`a`", "𠀀"];
  const shown = await deliver(hook, { webhook, webhookFormat: "telegram" }, hosts);
  assertEquals([namesIn(shown), shown[0].live], [hosts, ""]);
  assertEquals(hook.requests[0].url.search, "?chat_id=-100");
});

Deno.test("with no format given, the URL chooses only where the default would not do", () => {
  const formats = {
    "discord.com/api/webhooks/1/a": "discord",
    "ptb.discordapp.com/api/webhooks/1/a": "discord",
    "discord.com/api/webhooks/1/a/slack": "json",
    "notdiscord.com/api/webhooks/1/a": "json",
    "chat.googleapis.com/v1/spaces/a/messages?key=b&token=c": "google-chat",
    "a.b.environment.api.powerplatform.com/powerautomate/automations": "teams",
    "prod-1.westeurope.logic.azure.com:443/workflows/a": "teams",
    "a.webhook.office.com/webhookb2/a": "json",
    "example.com/gotify/message?token=a": "gotify",
    "example.com/message": "json",
    "ntfy.sh/topic": "ntfy",
    "ntfy.example.com/topic?priority=high": "ntfy",
    "ntfy.sh/topic?tpl=1&m={{.text}}": "json",
    "api.telegram.org/bot1:a/sendMessage?chat_id=-1": "telegram",
    "hooks.slack.com/services/a/b/c": "json",
  };
  for (const [url, name] of Object.entries(formats)) {
    assertEquals(formatFor(new URL(`https://${url}`)).name, name, url);
  }
});

Deno.test("a URL that only looks like Gotify's still gets the default's fields", async () => {
  await using hook = service("gotify");
  await deliver(hook, { webhook: `${hook.url}/message?token=a` }, ["db-1"]);
  const { text, events, message, priority } = JSON.parse(hook.requests[0].body);
  assertEquals([text, events[0].host, priority], [message, "db-1", 8]);
});
