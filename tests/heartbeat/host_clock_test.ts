/** A signing host whose clock is wrong, and is then corrected. */
import { assertEquals, assertFalse, assertMatch } from "@std/assert";
import { scratch } from "./harness.ts";
import { Simulation } from "./simulation.ts";

const HOUR_MS = 3_600_000;

Deno.test("after a beat from a fast clock, the log and the page say how long and why", async () => {
  using folder = scratch();
  const state = folder.path("state");
  for (const [wallStep, left] of [[0, "119 min"], [HOUR_MS, "59 min"]] as const) {
    const monitor = new Simulation({ state, wallStep });
    if (wallStep === 0) monitor.beat({ name: "web-1", stamp: monitor.wall + 2 * HOUR_MS });
    // An ordinary replay must not use up the one warning that is logged at once.
    for (let copy = 0; copy < 2; copy++) monitor.beat({ name: "other", stamp: monitor.wall });
    await monitor.run(5);
    monitor.beat({ name: "web-1", stamp: monitor.wall });
    assertEquals(
      monitor.warnings[1],
      "Rejected a packet from 192.0.2.1 as replayed: its time= is no later than that of the " +
        "host's last beat, which was signed with a clock ahead of the monitor's. If the clock of " +
        `web-1 has been set back, its beats will be rejected for another ${left}`,
    );
    assertMatch(
      (await monitor.get("/host?name=web-1")).body,
      new RegExp(`a clock\\s+ahead .*2030-01-01 02:00:00 UTC.*>in ${left}<`, "s"),
    );
    assertFalse((await monitor.get("/host?name=other")).body.includes("fast-clock"));
    assertEquals(monitor.checker.rejections.counts.replayed, 2);
    await monitor.stop();
  }

  const later = new Simulation({ state, wallStep: 2 * HOUR_MS + 1 });
  later.beat({ name: "web-1", stamp: later.wall });
  assertEquals([later.checker.counts.beats, later.warnings], [1, []]);
  assertFalse((await later.get("/host?name=web-1")).body.includes("fast-clock"));
  await later.stop();
});

Deno.test("the log says how long a clock that is behind is rejected, also after --leave", async () => {
  const monitor = new Simulation();
  monitor.beat({ name: "a", stamp: monitor.wall });
  monitor.beat({ name: "a", stamp: monitor.wall + 1, leave: true });
  for (const seconds of [5, 10]) {
    await monitor.run(seconds);
    monitor.beat({ name: "a", stamp: monitor.wall - 100_000 });
  }
  await monitor.run(5);
  assertEquals(monitor.warnings.map((warning) => warning.split(" for another ")[1]), [
    "95 s",
    "85 s",
  ]);
});
