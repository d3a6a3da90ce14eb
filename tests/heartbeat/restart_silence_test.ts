/** How much of a host's silence a restart keeps. */
import { assert, assertEquals, assertLess } from "@std/assert";
import { scratch } from "./harness.ts";
import { fleet, Simulation } from "./simulation.ts";

Deno.test("a clean restart keeps a silence of under half the time-out", async () => {
  using folder = scratch();
  const options = { state: folder.path("state"), timeoutMs: 18_000, hook: () => undefined };
  const first = new Simulation(options);
  await first.run(1);
  first.beat("job");
  await first.run(8);
  await first.stop();
  const second = new Simulation({ ...options, wallStep: 9000 });
  await second.run(16);
  second.beat("job");
  await second.run(10);
  assertEquals(second.messages.map(({ text }) => text), ["DOWN: job", "UP: job (silent for 24 s)"]);
  assertEquals(second.messages[0].events[0].time, "2030-01-01T00:00:19.300Z");
  await second.stop();
});

Deno.test("kill -9 forgives under a minute, whatever the time-outs, and adds no silence", async () => {
  for (const timeoutMs of [15_000, 100_000, 25 * 3_600_000]) {
    using folder = scratch();
    const monitor = new Simulation({ state: folder.path("state"), timeoutMs });
    await monitor.run(7);
    const beats = ["usual", { name: "weekly", timeout: 7 * 86_400 }, { name: "away", away: 9999 }];
    for (const beat of beats) monitor.beat(beat);
    for (let second = 1; second < 200; second++) {
      await monitor.run(1);
      // The file as it stands is what a kill at this moment would leave.
      for (const { name, state, silenceMs } of monitor.file!.hosts()) {
        const forgiven = second - (name === "away" ? 9999 : 0) - silenceMs / 1000;
        assert(state === "down" || (forgiven >= 0 && forgiven < 60), `${name}: ${forgiven} s`);
      }
    }
    monitor.kill();
  }
});

Deno.test("the minute holds for 10,000 hosts that fall silent together", async () => {
  using folder = scratch();
  const monitor = new Simulation({ state: folder.path("state"), timeoutMs: 25 * 3_600_000 });
  await monitor.run(2);
  for (const name of fleet(10_000)) monitor.beat(name);
  await monitor.run(59);
  assertEquals(monitor.file!.hosts().filter(({ silenceMs }) => silenceMs === 0).toArray(), []);
  monitor.kill();
});

Deno.test("a beat clears the silence of a clean stop, so a later kill raises no false alarm", async () => {
  using folder = scratch();
  const state = folder.path("state");
  const first = new Simulation({ state });
  await first.run(1, ["a"]);
  await first.run(6);
  await first.stop();
  const second = new Simulation({ state });
  await second.run(0.1, ["a"]);
  second.kill();
  const third = new Simulation({ state });
  await third.run(15);
  assertEquals(third.news(), []);
  third.kill();
});

Deno.test("a large fleet keeps its silences, and its beats after a restart cost no write each", async () => {
  using folder = scratch();
  const [state, hosts] = [folder.path("state"), fleet(20_000)];
  const first = new Simulation({ state });
  await first.run(5, hosts);
  await first.run(2);
  await first.stop();
  const second = new Simulation({ state });
  const file = second.file!;
  const putHost = file.putHost.bind(file);
  let writes = 0;
  file.putHost = (...row) => (writes++, putHost(...row));
  await second.run(0.1);
  for (const name of hosts.slice(1)) second.beat(name);
  await second.run(9);
  assertEquals(second.news(), ["down host-0"]);
  assertLess(writes, hosts.length / 4);
  second.kill();
});

for (const end of ["stop", "kill"] as const) {
  Deno.test(`the beats that --recover counts add up over each ${end}`, async () => {
    using folder = scratch();
    const news = [];
    for (let run = 0; run < 4; run++) {
      const monitor = new Simulation({ state: folder.path("state"), recover: 3 });
      monitor.beat("a");
      await monitor.run(run === 0 ? 20 : 5);
      news.push(monitor.news());
      await monitor[end]();
    }
    assertEquals(news, [["new a", "down a"], [], [], ["up a"]]);
  });
}
