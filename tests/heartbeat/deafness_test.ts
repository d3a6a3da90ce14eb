import { assert, assertEquals, assertLess, assertMatch } from "@std/assert";
import fc from "fast-check";
import { DropCounter } from "../../heartbeat/monitor/loss_meter.ts";
import { Prober } from "../../heartbeat/monitor/prober.ts";
import { fetchUntil, Server, webhook } from "./harness.ts";
import { fleet, Simulation } from "./simulation.ts";

const BEAT = new TextEncoder().encode("PyHB");

/** Gives true for `share` of its calls, by a seeded chance. */
function chance(share: number): () => boolean {
  const draws = fc.sample(fc.noBias(fc.nat(999)), { seed: 43278, numRuns: 9973 });
  let next = 0;
  return () => draws[next++ % draws.length] < share * 1000;
}

for (const [share, seconds] of [[0.02, 35], [0.3, 90], [0.88, 750]]) {
  Deno.test(`with ${share * 100}% of beats lost, only the dead host is reported, later`, async () => {
    const monitor = new Simulation();
    const live = fleet(1000);
    await monitor.run(5, ["dead", ...live]);
    monitor.news();
    monitor.drops = chance(share);
    await monitor.run(20, live);
    assertEquals(monitor.news(), []);
    await monitor.run(seconds - 20, live);
    assertEquals(monitor.news(), ["down dead"]);
    monitor.drops = undefined;
    await monitor.run(30, live);
    assertEquals(monitor.news(), []);
  });
}

Deno.test("a monitor that hears nothing blames nobody, and judges as usual once it hears", async () => {
  const monitor = new Simulation();
  const live = fleet(100);
  await monitor.run(5, ["dead", ...live]);
  monitor.news();
  monitor.drops = () => true;
  await monitor.run(600, live);
  assertEquals(monitor.news(), []);
  monitor.drops = undefined;
  await monitor.run(20, live);
  assertEquals(monitor.news(), ["down dead"]);
  monitor.beat("later");
  await monitor.run(15.4, live);
  assertEquals(monitor.news(), ["new later", "down later"]);
});

Deno.test("a small loss that takes the same host's beat three times running is no alarm", async () => {
  const monitor = new Simulation();
  const hosts = fleet(1000);
  await monitor.run(5, hosts);
  monitor.news();
  let beats = 0;
  monitor.drops = () => beats++ % 1000 === 0 && beats < 3000;
  await monitor.run(60, hosts);
  assertEquals(monitor.news(), []);
});

Deno.test("losing beats is told once in the log, the webhook, the page and the metrics", async () => {
  const monitor = new Simulation({ hook: () => undefined, remedy: () => "buy more" });
  const shown = async () => [
    /^heartbeat_losing_beats (\d)$/m.exec((await monitor.get("/metrics")).body)![1],
    /losing beats \(\d+% lately\)/.test((await monitor.get("/")).body),
  ];
  await monitor.run(5, fleet(500));
  assertEquals(await shown(), ["0", false]);
  for (let fit = 0; fit < 3; fit++) {
    monitor.drops = chance(0.5);
    await monitor.run(5, fleet(500));
    assertEquals(await shown(), ["1", true]);
    monitor.drops = undefined;
    await monitor.run(20, fleet(500));
    assertEquals(await shown(), ["0", false]);
  }
  await monitor.run(45, fleet(500));
  assertMatch(monitor.warnings.join("\n"), /^.* losing beats.* buy more\n.* every beat again$/);
  const texts = monitor.messages.map(({ text }) => text).join("\n");
  assertMatch(texts, /^.* losing beats.*\n.* every beat again.*$/);
});

Deno.test("one lost beat among many is counted, and wakes nobody", async () => {
  const monitor = new Simulation({ hook: () => undefined });
  await monitor.run(5, fleet(1000));
  let beats = 0;
  monitor.drops = () => beats++ === 0;
  await monitor.run(100, fleet(1000));
  assertEquals([monitor.warnings, monitor.messages], [[], []]);
  assertMatch((await monitor.get("/metrics")).body, /^heartbeat_lost_packets_total 1$/m);
});

Deno.test("the kernel's count is read across its wrap", () => {
  const counts = [2 ** 32 - 2, 3];
  const counter = new DropCounter(() => counts.shift() ?? null);
  counter.sample();
  counter.take();
  assertEquals([counter.sample(), counter.sample()], [{ lost: 5, total: 6 }, {
    lost: 0,
    total: 0,
  }]);
});

/** Feeds a prober packets `gapMs` apart, and loses those of its probes that `isLost` picks. */
function probe(gapMs: number, isLost: () => boolean) {
  const queue: Uint8Array[] = [];
  const sum = { probes: 0, lost: 0, total: 0 };
  let now = 0;
  const prober = new Prober((probe) => (sum.probes++, isLost() || queue.push(probe)), () => now);
  for (let tick = 1; tick <= 100; tick++) {
    for (; now < tick * 100; now += gapMs) {
      assertEquals(prober.take(BEAT), false);
      for (const probe of queue.splice(0)) assert(prober.take(probe));
    }
    const { lost, total } = prober.sample();
    sum.lost += lost;
    sum.total += total;
  }
  return sum;
}

Deno.test("probes tell the share that is lost, and a small fleet is never probed", () => {
  const { lost, total } = probe(0.1, chance(0.5));
  assertLess(Math.abs(lost / total - 0.5), 0.1);
  assertEquals(probe(0.1, () => false).lost, 0);
  assertEquals(probe(5, () => true).probes, 0);
});

Deno.test("a firewall that stops every probe does not pass for deafness", () => {
  const { probes, lost } = probe(0.1, () => true);
  assertEquals([probes > 100, lost], [true, 0]);
});

for (const [path, permissions] of [["probes", ["-N"]], ["FFI", ["-N", "--allow-ffi"]]] as const) {
  Deno.test({
    name: `by ${path}, a real monitor notices that its queue overflowed, and says so`,
    ignore: Deno.build.os !== "linux",
    async fn() {
      await using hook = webhook();
      const args = ["--timeout", "1h", "--http", "0", "--webhook", hook.url];
      await using server = await Server.start(args, [...permissions]);
      // Large packets fill any queue soon, and still enough of them fit for a probe to be sent.
      const flood = Array(path === "FFI" ? 700 : 3000).fill(
        path === "FFI" ? "x".repeat(60_000) : "PyHB",
      );
      for (let round = 0; round < 20 && server.stderr.items.length === 0; round++) {
        server.child.kill("SIGSTOP");
        await server.send(...flood);
        server.child.kill("SIGCONT");
        await server.send(`PyHB name=round-${round}`);
        await fetchUntil(`${server.url}/healthz`, Boolean);
      }
      const warning = await server.stderr.find((line) => line.includes("losing beats"));
      assertEquals(warning.includes("--allow-ffi"), path === "probes");
      await hook.messages.find(({ text }) => text.includes("losing beats"));
      const metrics = await fetchUntil(`${server.url}/metrics`, Boolean);
      assertMatch(metrics, /^heartbeat_losing_beats 1$/m);
      // A probe is neither a beat nor a rejected packet.
      if (path === "probes") assertMatch(metrics, /"malformed"} 0$/m);
    },
  });
}
