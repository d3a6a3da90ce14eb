import { assertEquals, assertLessOrEqual, assertMatch } from "@std/assert";
import type { HostEvent } from "../../heartbeat/hosts/events.ts";
import { MAX_QUEUED } from "../../heartbeat/alerts/alert_queue.ts";
import type { Beat } from "../../heartbeat/protocol/packet.ts";
import { scratch } from "./harness.ts";
import { EPOCH, fleet, Simulation, type SimulationOptions } from "./simulation.ts";

const down = (host: string): HostEvent => ({
  event: "down",
  time: new Date(EPOCH).toISOString(),
  host,
  address: null,
  lastSeen: null,
});
const hostsOf = (monitor: Simulation) =>
  monitor.messages.splice(0).flatMap(({ events }) => events.map(({ host }) => host));

Deno.test("fifty hosts that go at once make two messages at most, and so does their return", async () => {
  const monitor = new Simulation({ hook: () => undefined });
  const hosts = fleet(50);
  await monitor.run(10, hosts);
  assertEquals(monitor.messages, []);
  for (const beating of [[], hosts]) {
    await monitor.run(25, beating);
    assertLessOrEqual(monitor.messages.length, 2);
    assertEquals(hostsOf(monitor), hosts);
  }
});

Deno.test("an alert that the webhook missed arrives later, and before its recovery", async () => {
  const attempts: number[] = [];
  const monitor: Simulation = new Simulation({
    hook: () => attempts.push(monitor.wall) <= 9 ? { reason: "it answered 503" } : undefined,
  });
  monitor.beat("a");
  await monitor.run(20);
  await monitor.run(300, ["a"]);
  assertEquals(monitor.messages.map(({ text }) => text), [
    "DOWN: a — at 2030-01-01 00:00:15 UTC\nUP: a (silent for 20 s) — at 2030-01-01 00:00:20 UTC",
  ]);
  const waits = attempts.slice(1).map((time, index) => (time - attempts[index]) / 1000);
  assertEquals(waits, [0.5, 1, 2, 4, 8, 16, 32, 60, 60]);
  assertEquals(monitor.warnings, [
    "Cannot deliver to the webhook: it answered 503; will retry",
    "The webhook takes alerts again",
  ]);
});

Deno.test("nothing is sent before Retry-After has passed", async () => {
  const attempts: number[] = [];
  const monitor: Simulation = new Simulation({
    expected: new Set(["a"]),
    hook: () => (attempts.push(monitor.wall - EPOCH), { reason: "429", retryAfterMs: 90_000 }),
  });
  await monitor.run(120);
  await monitor.stop();
  assertEquals(attempts, [16_300, 106_300]);
  assertEquals(monitor.warnings.at(-1), "Stopping with 1 alerts neither delivered nor saved");
});

Deno.test("a full queue drops its oldest alerts, and says so", async () => {
  const monitor = new Simulation({ hook: () => undefined });
  const hosts = fleet(MAX_QUEUED + 1);
  for (const host of hosts) monitor.checker.notifier!.add(down(host));
  await monitor.stop();
  assertMatch(monitor.messages[0].text, /^10000 older alerts were dropped/);
  assertMatch(monitor.messages[1].text, /^DOWN \(500\): host-10500, .*, and 480 more$/);
  assertEquals(hostsOf(monitor), hosts.slice(10_000));
  assertMatch(monitor.warnings[0], /queue is full/);
});

Deno.test("planned pauses make no alert, but whatever ends an outage does", async () => {
  const monitor = new Simulation({ hook: () => undefined });
  for (const beat of ["a", { name: "a", away: 5 }, "a", { name: "a", leave: true }, "b"]) {
    monitor.beat(beat);
  }
  await monitor.run(30);
  monitor.beat({ name: "b", leave: true });
  await monitor.stop();
  assertEquals(monitor.messages.map(({ text }) => text), ["DOWN: b", "LEFT: b"]);
});

Deno.test("a recovery says how long the host was silent, and a timely message no time", async () => {
  const monitor = new Simulation({ hook: () => undefined });
  monitor.beat("a");
  await monitor.run(300);
  await monitor.run(5, ["a"]);
  assertEquals(monitor.messages.map(({ text }) => text), ["DOWN: a", "UP: a (silent for 5 min)"]);
});

Deno.test("a late message gives each moment a line of its own", async () => {
  const monitor: Simulation = new Simulation({
    hook: () => monitor.wall - EPOCH < 600_000 ? { reason: "it answered 503" } : undefined,
  });
  monitor.beat("a");
  await monitor.run(1);
  monitor.beat("b");
  await monitor.run(299);
  monitor.beat("c");
  await monitor.run(400);
  assertEquals(monitor.messages[0].text.split("\n"), [
    "DOWN (2): a, b — at 2030-01-01 00:00:15 UTC",
    "DOWN: c — at 2030-01-01 00:05:15 UTC",
  ]);
});

/** A monitor that reminds every ten minutes. */
function reminding(hook: NonNullable<SimulationOptions["hook"]>): Simulation {
  return new Simulation({ hook, remindMs: 600_000 });
}

Deno.test("a reminder names the hosts that are still down, for as long as any is", async () => {
  const monitor = reminding(() => undefined);
  monitor.beat("a");
  monitor.beat("b");
  await monitor.run(700);
  await monitor.run(600, ["a"]);
  await monitor.run(1300, ["a", "b"]);
  const reminders = monitor.messages.filter(({ stillDown }) => stillDown);
  assertEquals(reminders.map(({ text, events }) => [text, events]), [
    ["STILL DOWN (2): a (silent for 10 min), b (silent for 10 min)", []],
    ["STILL DOWN: b (silent for 20 min)", []],
  ]);
  await monitor.stop();
});

Deno.test("reminders do not pile up behind a hook that fails", async () => {
  const monitor: Simulation = reminding(() => {
    const minutes = (monitor.wall - EPOCH) / 60_000;
    return minutes > 5 && minutes < 35 ? { reason: "it answered 503" } : undefined;
  });
  monitor.beat("a");
  await monitor.run(38 * 60);
  assertEquals(monitor.messages.length, 2);
  assertMatch(monitor.messages[1].text, /^STILL DOWN: a \(silent for 35 min\)$/);
  await monitor.stop();
});

Deno.test("a reminder that is refused for a name in it goes without the names", async () => {
  const monitor = reminding(({ text }) =>
    /odd/.test(text) ? { reason: "", status: 400 } : undefined
  );
  monitor.beat("odd");
  await monitor.run(700);
  assertEquals(monitor.messages.at(-1)!.text, "STILL DOWN: the monitor's log has the names");
  await monitor.stop();
});

Deno.test("restarts do not put a reminder off", async () => {
  using folder = scratch();
  const options = { state: folder.path("state"), hook: () => undefined, remindMs: 600_000 };
  let reminders = 0;
  for (let run = 0; run < 4; run++) {
    const monitor = new Simulation({ ...options, wallStep: run * 350_000 });
    if (run === 0) monitor.beat("a");
    await monitor.run(350);
    await monitor.stop();
    reminders += monitor.messages.filter(({ stillDown }) => stillDown).length;
  }
  assertEquals(reminders, 2);
});

Deno.test("a down host that is sent away is still owed an end to its outage", async () => {
  const away = { name: "a", away: 60 };
  const stories: [Beat[], number, string[]][] = [
    [[away, { name: "a" }], 30, ["AWAY: a", "UP: a (silent for 60 s)"]],
    [[away, away, { name: "a" }], 30, ["AWAY: a", "UP: a (silent for 90 s)"]],
    [[away, { name: "a" }], 80, ["AWAY: a", "DOWN: a", "UP: a (silent for 110 s)"]],
    [[away, { name: "a", leave: true }], 30, ["AWAY: a", "LEFT: a"]],
  ];
  for (const [beats, gap, told] of stories) {
    const monitor = new Simulation({ hook: () => undefined });
    monitor.beat("a");
    for (const [index, beat] of beats.entries()) {
      await monitor.run(index === 0 ? 30 : gap);
      monitor.beat(beat);
    }
    // The outage is over, so this pause is a planned one.
    for (const beat of [away, "a"]) monitor.beat(beat);
    await monitor.stop();
    assertEquals(monitor.messages.map(({ text }) => text), ["DOWN: a", ...told]);
  }
});

Deno.test("the UP that is owed to a host that was sent away outlasts a restart", async () => {
  using folder = scratch();
  const options = { state: folder.path("state"), hook: () => undefined };
  const first = new Simulation(options);
  first.beat("a");
  await first.run(30);
  for (const name of ["a", "planned"]) first.beat({ name, away: 600 });
  await first.stop();
  const second = new Simulation({ ...options, wallStep: 50_000 });
  for (const name of ["a", "planned"]) second.beat(name);
  await second.stop();
  assertEquals(second.messages.map(({ text }) => text), ["UP: a (silent for 50 s)"]);
});
