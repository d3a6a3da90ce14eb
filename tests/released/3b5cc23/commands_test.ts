/** The flags, JSON fields and routes that 3b5cc23 added to those of f5fd1a5. */
import { assertEquals, assertMatch, assertStringIncludes } from "@std/assert";
import { assertFields, command, monitor, NUMBER, SERVER, TIME, webhook } from "../commands.ts";
import { project } from "../deno_process.ts";

Deno.test("a host's own time-out, its history and the metrics of 3b5cc23 are shown", async () => {
  using user = project();
  await using hook = webhook();
  await using server = await monitor(
    user,
    "--allow-net=127.0.0.1",
    `--json --http 0 --timeout 7d --webhook ${hook.url}/hook --webhook-format ntfy --remind 2h`,
  );
  assertFields(server.listening, { httpPort: NUMBER, webhook: hook.url });
  await server.send("--once --name Job. --timeout 10ms");
  assertMatch(await hook.body, /^DOWN: job/);
  await server.send("--once --name job --timeout 25h");
  assertFields(await server.event("up"), { host: "job", silentFor: NUMBER });
  await server.send("--away 2h --name job --timeout 25h");
  await server.event("away");

  const { hosts: [job] } = await server.json("/api/hosts");
  assertFields(job, { state: "away", dueBack: TIME, timeout: 90_000 });
  const { events, ...page } = await server.json("/api/events?host=job&offset=1&limit=2");
  assertFields(page, { total: 4, offset: 1, limit: 2 });
  assertFields(events[0], { event: "up", time: TIME, host: "job", silentFor: NUMBER });
  assertFields(events[1], { event: "down", address: "127.0.0.1", lastSeen: TIME });
  assertStringIncludes(await server.text("/host?name=job&days=1"), "job");
  const metrics = await server.text("/metrics");
  for (
    const sample of [
      ...["losing_beats ", "lost_packets_total ", "patience_ratio "],
      ...["webhook_configured 1", "webhook_failing 0", "webhook_delivered_alerts_total "],
    ]
  ) assertStringIncludes(metrics, `\nheartbeat_${sample}`);
});

Deno.test("SIGHUP reads --expect again, and retires a host that has gone from it", async () => {
  using user = project({ hosts: "db\nweb\n" });
  await using server = await monitor(user, "-N -R", "--json --timeout 7d --expect hosts");
  Deno.writeTextFileSync(`${user.path}/hosts`, "web\n");
  server.kill("SIGHUP");
  assertFields(await server.event("left"), { host: "db" });
});

Deno.test("--test-webhook sends one message in each format, and ends", async () => {
  using user = project();
  const bodies = {
    "json": /"text":/,
    "discord": /"content":/,
    "google-chat": /"text":/,
    "teams": /"attachments":/,
    "gotify": /"message":/,
    "ntfy": /^[^{]/,
  };
  await Promise.all(
    Object.entries(bodies).map(async ([format, body]) => {
      await using hook = webhook();
      const flags =
        `--host 127.0.0.1 --test-webhook --webhook ${hook.url} --webhook-format ${format}`;
      const { code, stderr } = await command(user, "--allow-net=127.0.0.1", SERVER, flags).ended;
      assertEquals({ code, stderr }, { code: 0, stderr: "" });
      assertMatch(await hook.body, body);
    }),
  );
});
