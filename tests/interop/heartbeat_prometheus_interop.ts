/** Needs prometheus and promtool. */
import { assertEquals } from "@std/assert";
import { fetchUntil, finish, Process, ROOT, scratch, Server } from "../heartbeat/harness.ts";

const ODD_NAME = '<dead>"\\&é';

Deno.test("promtool passes the tests of the shipped rules", async () => {
  const { code, stderr } = await finish(
    ["promtool", "test", "rules", "deploy/heartbeat.rules.test.yml"],
  );
  assertEquals(code, 0, stderr.join("\n"));
});

Deno.test("promtool finds nothing wrong with /metrics", async () => {
  await using server = await Server.start(["--timeout", "0.1", "--http", "0"]);
  await server.send(`PyHB name=${ODD_NAME}`, "junk");
  await server.event("down", ODD_NAME);
  await using promtool = new Process(["promtool", "check", "metrics"], { stdin: "piped" });
  await (await fetch(`${server.url}/metrics`)).body!.pipeTo(promtool.child.stdin);
  assertEquals([(await promtool.status).code, promtool.stderr.items], [0, []]);
});

Deno.test("a real Prometheus alerts on a host that every live monitor has lost", async () => {
  using folder = scratch();
  const start = () => Server.start(["--timeout", "1", "--http", "0"]);
  await using first = await start();
  await using second = await start();
  await using beats = second.keepAlive("half-heard");
  for (const server of [first, second]) {
    await server.send(`PyHB name=${ODD_NAME}`, "PyHB name=half-heard");
  }
  await Promise.all([first.event("down", "half-heard"), second.event("down", ODD_NAME)]);

  const targets = [first, second].map(({ url }) => new URL(url).host);
  const config = {
    global: { scrape_interval: "250ms", evaluation_interval: "250ms" },
    rule_files: [`${ROOT}/deploy/heartbeat.rules.yml`],
    scrape_configs: [{ job_name: "heartbeat", static_configs: [{ targets }] }],
  };
  await using prometheus = new Process([
    "prometheus",
    `--config.file=${folder.write("prometheus.yml", JSON.stringify(config))}`,
    `--storage.tsdb.path=${folder.path("data")}`,
    "--web.listen-address=127.0.0.1:0",
  ]);
  const listening = await prometheus.stderr.find((line) => line.includes("Listening on"));
  await prometheus.stderr.find((line) => line.includes("ready to receive"));
  const url = `http://${/address=(\S+)/.exec(listening)![1]}/api/v1/alerts`;
  const waitForAlerts = (...wanted: string[]) =>
    fetchUntil(url, (body) => {
      const alerts = JSON.parse(body).data.alerts as { labels: Record<string, string> }[];
      const found = alerts.map(({ labels }) =>
        `${labels.alertname} ${labels.host ?? labels.instance}`
      );
      return found.sort().join() === wanted.join();
    });

  await waitForAlerts(`HeartbeatHostDown ${ODD_NAME}`);
  await beats[Symbol.asyncDispose]();
  await second.stop("SIGKILL");
  await waitForAlerts(
    `HeartbeatHostDown ${ODD_NAME}`,
    "HeartbeatHostDown half-heard",
    `HeartbeatMonitorGone ${targets[1]}`,
  );
});
