/** The real process, stopped, killed and frozen. Here the passing of time is the thing tested. */
import { assertEquals, assertGreater } from "@std/assert";
import fc from "fast-check";
import { setTimeout as delay } from "node:timers/promises";
import { command, Process, scratch, Server, webhook } from "./harness.ts";

const TIMEOUT = ["--timeout", "1", "--check-period", "0.1"];
const PAST_TIMEOUT_MS = 1300;

Deno.test("over restarts, a host that died meanwhile is reported once, and no other", async () => {
  using folder = scratch();
  const start = () => Server.start([...TIMEOUT, "--state", folder.path("state")], ["-NRW"]);
  {
    await using server = await start();
    await using _beats = server.keepAlive("healthy", "dead");
    await server.event("new", "dead");
    assertEquals(await server.stop(), 0);
  }
  await delay(PAST_TIMEOUT_MS);
  {
    await using server = await start();
    await using _beats = server.keepAlive("healthy");
    await server.event("down", "dead");
    await server.nextReport();
    assertEquals(server.news, ["down dead"]);
  }
  await using server = await start();
  await using _beats = server.keepAlive("healthy", "witness");
  await server.event("new", "witness");
  await server.send("PyHB name=later");
  await server.event("down", "later");
  const { time: _, ...report } = await server.nextReport();
  assertEquals(report, { event: "report", alive: 2, silent: ["dead", "later"] });
  assertEquals(server.news, ["new witness", "new later", "down later"]);
});

Deno.test("a dead host is reported though every run is killed before the time-out", async () => {
  using folder = scratch();
  const args = ["--timeout", "2", "--check-period", "0.6", "--state", folder.path("state")];
  const news: string[] = [];
  for (let run = 0; run < 15 && !news.includes("down dead"); run++) {
    await using server = await Server.start(args, ["-NRW"]);
    await using _beats = server.keepAlive("healthy");
    if (run === 0) await server.send("PyHB name=dead");
    await server.nextReport();
    await server.stop("SIGKILL");
    news.push(...server.news);
  }
  assertEquals(news.sort(), ["down dead", "new dead", "new healthy"]);
});

Deno.test({
  name: "a monitor that was frozen reports no healthy host when it wakes",
  ignore: Deno.build.os === "windows",
  async fn() {
    await using server = await Server.start(TIMEOUT);
    await server.send("PyHB name=healthy", "PyHB name=dead");
    await server.event("new", "dead");
    // No beat is sent meanwhile, as none reaches a suspended machine.
    server.child.kill("SIGSTOP");
    await delay(PAST_TIMEOUT_MS);
    server.child.kill("SIGCONT");
    await server.nextReport();
    await using _beats = server.keepAlive("healthy");
    await server.event("down", "dead");
    assertEquals(server.news, ["new healthy", "new dead", "down dead"]);
  },
});

Deno.test("kill -9 at random moments leaves a file that opens, and loses no logged alert", async () => {
  using folder = scratch();
  await using hook = webhook();
  const args = ["--timeout", "20ms", "--state", folder.path("state"), "--webhook", hook.url];
  const numRuns = Number(Deno.env.get("HEARTBEAT_KILLS") ?? 8);
  const moments = fc.sample(fc.noBias(fc.nat(300)), { seed: 43278, numRuns });
  const logged: string[] = [];

  for (const [run, moment] of moments.entries()) {
    const line = command("server", ["--host", "127.0.0.1", "--port", "0", ...args], ["-NRW"]);
    await using starting = new Process(line);
    await delay(moment / 2);
    await starting.stop("SIGKILL");
    assertEquals(starting.stderr.items.filter((line) => !line.includes("webhook")), []);

    hook.answer = () => new Response(null, { status: run % 2 ? 200 : 503 });
    await using server = await Server.start(args, ["-NRW"]);
    await server.send(`PyHB name=${run}`);
    await server.event("down", `${run}`);
    for (let wave = 0, end = performance.now() + moment; performance.now() < end; wave++) {
      await server.send(...Array.from({ length: 20 }, (_, n) => `PyHB name=${run}-${wave}-${n}`));
      await delay(5);
    }
    await server.stop("SIGKILL");
    logged.push(...server.news.filter((line) => line.startsWith("down")));
  }

  hook.answer = () => new Response();
  await using server = await Server.start(args, ["-NRW"]);
  await server.send("PyHB name=last");
  await hook.messages.find(({ events }) => events.some(({ host }) => host === "last"));
  const delivered = new Set(
    hook.messages.items.flatMap(({ events }) =>
      events.map(({ event, host }) => `${event} ${host}`)
    ),
  );
  assertGreater(logged.length, numRuns);
  assertEquals(logged.filter((alert) => !delivered.has(alert)), []);
});
