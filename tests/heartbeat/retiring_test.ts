import { assertEquals, assertThrows } from "@std/assert";
import {
  type MonitorEvent,
  runMonitor,
  type RunningMonitor,
  sendBeat,
} from "../../heartbeat/mod.ts";
import { Inbox, KEY, scratch } from "./harness.ts";
import { Simulation } from "./simulation.ts";

const LISTED = ["kept", "dead", "stopping", "beating"];

/** A run in which every listed host is heard, and then `dead` goes down. */
async function firstRun(state?: string): Promise<Simulation> {
  const monitor = new Simulation({ state, expected: LISTED, hook: () => undefined });
  await monitor.run(5, [...LISTED, "unlisted"]);
  await monitor.run(30, ["kept", "stopping", "beating"]);
  monitor.news();
  return monitor;
}

for (const how of ["a reload", "a stop", "a kill"]) {
  Deno.test(`after ${how}, a host taken off the list leaves with no alarm, unless it beats`, async () => {
    using folder = scratch();
    const state = folder.path("state");
    let monitor = await firstRun(state);
    if (how === "a reload") {
      monitor.checker.expect(["kept"]);
    } else {
      await monitor[how === "a stop" ? "stop" : "kill"]();
      monitor = new Simulation({ state, expected: ["kept"], hook: () => undefined });
    }
    assertEquals(monitor.news(), ["left dead"]);
    await monitor.run(30, ["kept", "beating"]);
    assertEquals(monitor.news(), ["left stopping"]);
    assertEquals(monitor.messages.at(-1)?.events.map(({ event }) => event), ["left"]);
    await monitor.run(30, ["kept"]);
    assertEquals(monitor.news(), ["down beating"]);
    await monitor.stop();

    const later = new Simulation({ state, expected: ["kept"] });
    assertEquals([later.news(), later.hosts.map(({ name }) => name)], [[], [
      "kept",
      "beating",
      "unlisted",
    ]]);
    await later.stop();
  });
}

Deno.test("a run with no list at all retires no host that was heard", async () => {
  using folder = scratch();
  await (await firstRun(folder.path("state"))).stop();
  const monitor = new Simulation({ state: folder.path("state") });
  assertEquals([monitor.news(), monitor.hosts.length], [[], 5]);
  await monitor.stop();
});

Deno.test("a reload with the same list changes nothing, and a host that is added has its time-out", async () => {
  const monitor = await firstRun();
  monitor.checker.expect([...LISTED, "added"]);
  await monitor.run(15, LISTED.toSpliced(1, 1));
  assertEquals(monitor.news(), []);
  await monitor.run(1);
  assertEquals(monitor.news(), ["down added"]);
});

Deno.test("a host that was down before it was listed can be retired after a kill", async () => {
  using folder = scratch();
  const first = await firstRun(folder.path("state"));
  first.checker.expect([...LISTED, "unlisted"]);
  first.kill();
  const second = new Simulation({ state: folder.path("state"), expected: LISTED });
  assertEquals(second.news(), ["left unlisted"]);
  await second.stop();
});

for (const threads of [undefined, 2]) {
  Deno.test(`a program replaces both lists or neither, with ${threads ?? "no"} threads`, async () => {
    const events = new Inbox<MonitorEvent>();
    const stop = new AbortController();
    let monitor!: RunningMonitor;
    const running = runMonitor({
      hostname: "127.0.0.1",
      port: 0,
      threads,
      expect: ["old"],
      keys: [KEY],
      signal: stop.signal,
      onStart: (started) => monitor = started,
      onEvent: (event) => events.push(event),
    });
    const address = `127.0.0.1:${Object(await events.find(() => true)).port}`;
    const newKey = "k".repeat(32);
    const told = (name: string) => events.find((event) => "host" in event && event.host === name);

    assertThrows(() => monitor.update({ keys: [newKey], expect: ["a b"] }), RangeError, '"a b"');
    assertThrows(() => monitor.update({ keys: ["short"], expect: [] }), RangeError, "32");
    await sendBeat(address, { name: "before", key: KEY });
    await told("before");
    monitor.update({ keys: [newKey], expect: ["New.Example."] });
    await told("old");
    await sendBeat(address, { name: "stale", key: KEY });
    await sendBeat(address, { name: "new.example", key: newKey });
    await told("new.example");
    monitor.update({ expect: [] });
    await sendBeat(address, { name: "unsigned" });
    await sendBeat(address, { name: "last", key: newKey });
    await told("last");
    stop.abort();
    await running;

    assertEquals(
      events.items.flatMap((event) => "host" in event ? [`${event.event} ${event.host}`] : []),
      ["new before", "left old", "new new.example", "new last"],
    );
    assertThrows(() => monitor.update({ expect: [] }), Error, "it has stopped");
  });
}
