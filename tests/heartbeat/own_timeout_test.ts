/** What a host says of itself, and what the monitor says of its silence. */
import { assertEquals } from "@std/assert";
import { scratch } from "./harness.ts";
import { Simulation } from "./simulation.ts";

function silences(monitor: Simulation) {
  monitor.checker.check();
  return monitor.events.flatMap((event) => "silentFor" in event ? [event.silentFor] : []);
}

Deno.test("a host's own time-out holds for it alone, be it longer or shorter", async () => {
  const monitor = new Simulation();
  for (const beat of [{ name: "slow", timeout: 100 }, { name: "quick", timeout: 2 }, "usual"]) {
    monitor.beat(beat);
  }
  monitor.news();
  const news = [];
  for (const seconds of [3, 13, 84, 1]) news.push((await monitor.run(seconds), monitor.news()));
  assertEquals(news, [["down quick"], ["down usual"], [], ["down slow"]]);
});

Deno.test("a beat with no time-out ends a host's own, and a pause with none does not", async () => {
  const monitor = new Simulation();
  for (const name of ["reset", "paused"]) monitor.beat({ name, timeout: 100 });
  monitor.beat("reset");
  monitor.beat({ name: "paused", away: 10 });
  monitor.news();
  await monitor.run(110);
  assertEquals(monitor.news(), ["down reset"]);
  await monitor.run(1);
  assertEquals(monitor.news(), ["down paused"]);
});

Deno.test("a time-out that changes with no event outlasts a kill, and its silence adds up", async () => {
  using folder = scratch();
  const news = [];
  for (let run = 0; run < 3; run++) {
    const monitor = new Simulation({ state: folder.path("state") });
    if (run === 0) {
      monitor.beat("job");
      await monitor.run(0.1);
      monitor.beat({ name: "job", timeout: 100 });
    }
    await monitor.run([0.1, 70, 50][run]);
    news.push(monitor.news());
    monitor.kill();
  }
  assertEquals(news, [["new job"], [], ["down job"]]);
});

Deno.test("an up event says how long the host was silent: down, away, or never heard", async () => {
  const monitor = new Simulation({ expected: ["late"] });
  await monitor.run(1);
  monitor.beat("dead");
  monitor.beat({ name: "away", away: 600 });
  for (const name of ["dead", "away", "late"]) {
    await monitor.run(20.5);
    monitor.beat(name);
  }
  assertEquals(silences(monitor), [20.5, 41, 62.5]);
});

Deno.test("silentFor leaves out the beats that --recover waits for, and outlasts a restart", async () => {
  using folder = scratch();
  const options = { state: folder.path("state"), recover: 3 };
  const first = new Simulation(options);
  first.beat("a");
  await first.run(40);
  first.beat("a");
  await first.run(20);
  await first.stop();
  const second = new Simulation(options);
  second.wallStep = 3_600_000;
  for (let beat = 0; beat < 3; beat++) {
    second.beat("a");
    await second.run(5);
  }
  assertEquals(silences(second), [3600]);
  await second.stop();
});

Deno.test("a wall clock that was set back does not shorten silentFor", async () => {
  const monitor = new Simulation();
  monitor.beat("a");
  await monitor.run(30);
  monitor.wallStep = -3_600_000;
  monitor.beat("a");
  assertEquals(silences(monitor), [30]);
});
