/** The flags, JSON fields and routes of f5fd1a5, with the permissions that its manual gave. */
import { assertEquals, assertMatch, assertStringIncludes } from "@std/assert";
import {
  assertFields,
  CLIENT,
  command,
  KEY,
  monitor,
  NUMBER,
  SERVER,
  TIME,
  webhook,
} from "../commands.ts";
import { project } from "../deno_process.ts";

Deno.test("the client's flags give the events of f5fd1a5, under -N alone", async () => {
  using user = project();
  await using server = await monitor(user, "-N", "--json --timeout=10m --check-period 50ms");
  assertFields(server.listening, { time: TIME, hostname: "127.0.0.1", port: NUMBER });
  const heard = { time: TIME, host: "web-1", address: "127.0.0.1", lastSeen: TIME };
  const steps = [["--once", "new"], ["--away 2h", "away"], ["--once", "up"], ["--leave", "left"]];
  for (const [flags, kind] of steps) {
    await server.send(`--name Web-1 ${flags}`);
    assertFields(await server.event(kind), heard);
  }
  assertFields(await server.event("report"), { time: TIME, alive: NUMBER, silent: [] });

  await using client = command(user, "-N", CLIENT, `${server.address} --period 0.5`);
  await server.event("new", '127.0.0.1","address');
  client.kill("SIGINT");
  server.kill("SIGTERM");
  assertEquals([(await client.ended).code, (await server.ended).code], [0, 0]);
});

Deno.test("the routes of f5fd1a5 answer, with keys, Workers and narrow permissions", async () => {
  using user = project({ keys: `# Current\n${KEY}\n`, hosts: "db # Primary\nweb\n" });
  await using server = await monitor(
    user,
    "--allow-net=127.0.0.1 -R",
    "--json --http 127.0.0.1:0 --timeout 7d --key-file keys --expect hosts --threads 1 " +
      "--recover 2 --forget-after 7d --max-hosts 9",
  );
  await server.send("--once --name web --key-file keys", "-N --allow-read=keys");
  await server.event("new", "web");

  const { hosts, ...page } = await server.json("/api/hosts?q=we&state=up&offset=0&limit=5");
  assertFields(page, { total: 1, offset: 0, limit: 5 });
  assertFields(hosts[0], { host: "web", address: "127.0.0.1", lastSeen: TIME, expected: true });
  const { hosts: [db] } = await server.json("/api/hosts?q=db");
  assertFields(db, { host: "db", address: null, lastSeen: null, state: "waiting" });
  assertStringIncludes(await server.text("/?q=web"), "127.0.0.1");
  assertEquals(await server.text("/healthz"), "ok\n");
  await server.text("/api/hosts?limit=many", 400);
  await server.text("/other", 404);

  const metrics = await server.text("/metrics");
  const reasons = "malformed unsigned bad_signature replayed clock_skew table_full".split(" ");
  for (
    const sample of [
      ...["healthy 1", "beats_total 1", 'host_down{host="db"} 0', "state_write_failures_total 0"],
      ...["up", "down", "away", "waiting"].map((state) => `hosts{state="${state}"} `),
      ...reasons.map((reason) => `rejected_packets_total{reason="${reason}"} 0`),
      ...["webhook_queued_alerts 0", "webhook_failures_total 0", "webhook_dropped_alerts_total 0"],
    ]
  ) assertStringIncludes(metrics, `\nheartbeat_${sample}`);
});

for (const way of ["--webhook", "HEARTBEAT_WEBHOOK"]) {
  Deno.test(`${way} posts the JSON of f5fd1a5, and --state keeps the verdict`, async () => {
    using user = project({ hosts: "db\n" });
    await using hook = webhook();
    const allowed = "--allow-net=127.0.0.1 --allow-read=. --allow-write=.";
    const flags = "--json --expect hosts --state state.sqlite";
    await using first = way === "--webhook"
      ? await monitor(user, allowed, `${flags} --timeout 10ms --webhook ${hook.url}`)
      : await monitor(user, `${allowed} --allow-env=${way}`, `${flags} --timeout 10ms`, {
        [way]: hook.url,
      });
    const { text, events } = JSON.parse(await hook.body);
    assertMatch(text, /^DOWN: db/);
    for (const event of [events[0], await first.event("down")]) {
      assertFields(event, { event: "down", time: TIME, host: "db", address: null, lastSeen: null });
    }
    first.kill("SIGTERM");
    await first.ended;
    await using second = await monitor(user, allowed, `${flags} --timeout 7d --http 0`);
    assertFields((await second.json("/api/hosts")).hosts[0], { host: "db", state: "down" });
  });
}

Deno.test("both commands have --help and --version, and give status 2 for a bad flag", async () => {
  using user = project();
  await Promise.all([SERVER, CLIENT].map(async (entry) => {
    const run = (flags: string) => command(user, "", entry, flags).ended;
    assertStringIncludes((await run("--help")).stdout, "--key-file");
    assertMatch((await run("--version")).stdout, /\d+\.\d+\.\d+/);
    assertEquals((await run("--other")).code, 2);
  }));
});

// `@std/cli` takes a "true" or a "false" after a switch as its value.

Deno.test("--json true prints JSON", async () => {
  using user = project();
  await using server = await monitor(user, "-N", "--json true");
  assertFields(server.listening, { hostname: "127.0.0.1" });
});

Deno.test("--json false prints text", async () => {
  using user = project();
  const flags = "--json false --host 127.0.0.1 --port 0";
  await using server = command(user, "-N --unstable-net", SERVER, flags);
  assertMatch(await server.line(/127\.0\.0\.1/), /Listening for beats on 127\.0\.0\.1:\d+/);
});

Deno.test("--once true sends one beat and ends", async () => {
  using user = project();
  await using server = await monitor(user, "-N", "--json");
  await server.send("--once true --name web");
  assertFields(await server.event("new"), { host: "web" });
});

Deno.test("--once false and --leave false keep the client beating", async () => {
  using user = project();
  await using server = await monitor(user, "-N", "--json --http 0");
  const flags = `--once false --leave false ${server.address} --period 100ms`;
  await using client = command(user, "-N", CLIENT, flags);
  let ended: unknown;
  client.ended.then((result) => ended = result);
  while (/^heartbeat_beats_total [01]$/m.test(await server.text("/metrics"))) {
    assertEquals(ended, undefined);
  }
});
