import { assertEquals, assertFalse, assertMatch, assertRejects } from "@std/assert";
import { runMonitor } from "../../heartbeat/mod.ts";
import { command, fetchUntil, finish, Process, Server, webhook } from "./harness.ts";
import { service } from "./services.ts";

const LOOPBACK = ["--host", "127.0.0.1", "--port", "0"];
const MAY_READ = ["-N", "--allow-env=HEARTBEAT_WEBHOOK"];

Deno.test("--test-webhook sends one message, prints the answer, and ends with 0 or 1", async () => {
  await using hook = service("discord");
  const { origin } = new URL(hook.url);
  const test = (...args: string[]) =>
    finish(command("server", [...LOOPBACK, "--test-webhook", ...args]));

  assertEquals(await test("--webhook", hook.url, "--webhook-format", "discord"), {
    code: 0,
    stdout: [`Sent a test message to ${origin} in the format discord, and it answered 200: "ok"`],
    stderr: [],
  });
  const refused = await test("--webhook", hook.url);
  assertEquals([refused.code, hook.requests.length, hook.shown.items.length], [1, 2, 1]);
  assertMatch(refused.stderr.join("\n"), /^Cannot .* json: it answered 400: .*an empty message.*$/);
  const none = await test();
  assertEquals(none.code, 1);
  assertMatch(none.stderr[0], /there is none; .*--allow-env=HEARTBEAT_WEBHOOK$/);
});

Deno.test("the first lines of the log say whether there is a webhook", async () => {
  await using hook = webhook();
  const { origin } = new URL(hook.url);
  const env = { HEARTBEAT_WEBHOOK: hook.url };
  for (const permissions of [["-N"], MAY_READ]) {
    await using text = new Process(command("server", LOOPBACK, permissions), { env });
    await using json = await Server.start([], permissions, env);
    const isOn = permissions === MAY_READ;
    assertMatch(
      await text.stdout.find(() => true, 1),
      isOn ? new RegExp(`webhook at ${origin}, in the format json$`) : /no webhook.* is ignored/,
    );
    assertEquals(json.listening.webhook, isOn ? origin : undefined);
  }
});

Deno.test("the log and the hook hear of an outage, its reminder and its length", async () => {
  await using hook = service("ntfy");
  const flags = ["--webhook", hook.url, "--webhook-format", "ntfy", "--remind", "0.2"];
  await using server = new Process(command("server", [...LOOPBACK, "--timeout", "0.2", ...flags]));
  const address = /on (\S+)$/.exec(await server.stdout.find(() => true))![1];
  const beat = () => finish(command("client", [address, "--once", "--name", "a"]));
  await beat();
  await hook.shown.find(({ text }) => /^STILL DOWN: a \(silent for \d+ s\)$/.test(text));
  await beat();
  await hook.shown.find(({ text }) => /^UP: a \(silent for \d+ s\)/.test(text));
  await server.stdout.find((line) => /is up again, after \d+ s of silence$/.test(line));
  assertMatch(hook.shown.items[0].text, /^DOWN: a/);
});

Deno.test("a broken hook shows in the log, on the page and in the metric of the rules", async () => {
  await using hook = webhook();
  hook.answer = () => new Response(`<b>Unknown</b> hook ${hook.url}`, { status: 404 });
  await using server = await Server.start([
    "--timeout",
    "0.1",
    "--http",
    "0",
    "--webhook",
    hook.url,
  ]);
  await server.send("PyHB name=a");
  await server.stderr.find((line) => line.includes('it answered 404: "<b>Unknown</b> hook'));
  const page = await fetchUntil(server.url, (page) => page.includes("Unknown"));
  assertFalse(/secret|<b>Unknown/.test(page));
  await fetchUntil(`${server.url}/metrics`, (text) => /^heartbeat_webhook_failing 1$/m.test(text));
  hook.answer = () => new Response("ok");
  await fetchUntil(`${server.url}/metrics`, (text) => /^heartbeat_webhook_failing 0$/m.test(text));
});

Deno.test("the monitor gives every metric that the shipped rules use", async () => {
  await using server = await Server.start(["--http", "0"]);
  const metrics = await (await fetch(`${server.url}/metrics`)).text();
  const rules = Deno.readTextFileSync(new URL("../../deploy/heartbeat.rules.yml", import.meta.url));
  const missing = rules.match(/heartbeat_\w+/g)!.filter((name) =>
    !metrics.includes(`TYPE ${name} `)
  );
  assertEquals(missing, []);
});

Deno.test("runMonitor refuses an unknown format, and options that need a webhook", async () => {
  const start = (options: object) =>
    runMonitor({ hostname: "127.0.0.1", port: 0, onEvent() {}, ...options });
  await assertRejects(() => start({ remind: 60 }), TypeError, "there is no webhook");
  await assertRejects(
    () => start({ webhookFormat: "toString" }),
    RangeError,
    "one of json, discord",
  );
});
