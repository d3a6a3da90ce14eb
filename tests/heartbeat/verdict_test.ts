import { assertEquals, assertMatch } from "@std/assert";
import { EPOCH, fleet, Simulation } from "./simulation.ts";

Deno.test("a host goes down once, within a second of its time-out, and comes up again", async () => {
  const monitor = new Simulation({ checkPeriodMs: 3_600_000 });
  monitor.beat({}, "192.0.2.7");
  await monitor.run(15);
  assertEquals(monitor.news(), ["new 192.0.2.7"]);
  await monitor.run(100);
  assertEquals(monitor.events.splice(0), [{
    event: "down",
    time: "2030-01-01T00:00:15.300Z",
    host: "192.0.2.7",
    address: "192.0.2.7",
    lastSeen: "2030-01-01T00:00:00.000Z",
  }]);
  monitor.beat({}, "192.0.2.7");
  assertEquals(monitor.news(), ["up 192.0.2.7"]);
});

Deno.test("two lost beats are no alarm, though the third is a little late", async () => {
  const monitor = new Simulation();
  monitor.beat("a");
  await monitor.run(15.1);
  await monitor.run(10, ["a"]);
  assertEquals(monitor.news(), ["new a"]);
});

Deno.test("each check period has a report that names every silent host", async () => {
  const monitor = new Simulation();
  fleet(300).forEach((name) => monitor.beat(name));
  await monitor.run(40, ["a"]);
  assertEquals(
    monitor.events.filter(({ event }) => event === "report"),
    ["00:20", "00:40"].map((time) => ({
      event: "report" as const,
      time: `2030-01-01T00:${time}.000Z`,
      alive: 1,
      silent: fleet(300),
    })),
  );
});

Deno.test("a frozen monitor reports no healthy host when it wakes, and still the dead one", async () => {
  const monitor = new Simulation();
  await monitor.run(9, ["healthy", "dead"]);
  monitor.news();
  monitor.freeze(3600);
  await monitor.run(4);
  await monitor.run(20, ["healthy"]);
  assertEquals(monitor.news(), ["down dead"]);
});

for (const hours of [1, -1]) {
  Deno.test(`a step of the wall clock by ${hours} h changes no verdict, signed or not`, async () => {
    const monitor = new Simulation();
    monitor.beat("dead");
    for (let beat = 0; beat < 3; beat++) {
      monitor.beat({ name: "signed", stamp: EPOCH + beat * 5000 });
      await monitor.run(5, ["plain"]);
      monitor.wallStep = hours * 3_600_000;
    }
    assertEquals(monitor.news(), ["new dead", "new signed", "new plain"]);
    await monitor.run(1);
    assertEquals(monitor.news(), ["down dead"]);
  });
}

Deno.test("of two names behind one address, only the one that stops is reported", async () => {
  const monitor = new Simulation();
  await monitor.run(5, ["a", "b"]);
  await monitor.run(30, ["a"]);
  assertEquals(monitor.news(), ["new a", "new b", "down b"]);
});

Deno.test("a name that moves to a new address is still one host", async () => {
  const monitor = new Simulation();
  monitor.beat("laptop", "198.51.100.9");
  await monitor.run(30, ["laptop"]);
  assertEquals(monitor.news(), ["new laptop"]);
  assertEquals(monitor.hosts.map((h) => h.address), ["192.0.2.1"]);
});

Deno.test("an expected host that never beats goes down", async () => {
  const monitor = new Simulation({ expected: new Set(["absent", "present"]) });
  await monitor.run(16, ["present"]);
  assertEquals(monitor.events.at(-1), {
    event: "down",
    time: "2030-01-01T00:00:15.300Z",
    host: "absent",
    address: null,
    lastSeen: null,
  });
  assertEquals(monitor.news(), ["new present", "down absent"]);
});

Deno.test("with --recover, only timely beats in a row bring a host up", async () => {
  const monitor = new Simulation({ recover: 3 });
  await monitor.run(15, ["a"]);
  await monitor.run(20);
  assertEquals(monitor.news(), ["new a", "down a"]);
  await monitor.run(10, ["a"]);
  await monitor.run(20);
  await monitor.run(10, ["a"]);
  assertEquals(monitor.news(), []);
  monitor.beat("a");
  assertEquals(monitor.news(), ["up a"]);
});

Deno.test("a host that is away has its pause and a time-out, and a beat ends the pause", async () => {
  const monitor = new Simulation();
  for (const name of ["early", "lost"]) monitor.beat({ name, away: 100 });
  await monitor.run(50);
  monitor.beat("early");
  await monitor.run(65);
  assertEquals(monitor.news(), ["away early", "away lost", "up early", "down early"]);
  await monitor.run(1);
  assertEquals(monitor.news(), ["down lost"]);
});

Deno.test("a host that leaves is forgotten, unless it is expected", async () => {
  const monitor = new Simulation({ expected: new Set(["kept"]) });
  await monitor.run(1, ["kept", "gone"]);
  for (const name of ["kept", "gone", "stranger"]) monitor.beat({ name, leave: true });
  await monitor.run(30);
  assertEquals(monitor.news(), ["new kept", "new gone", "left kept", "left gone", "down kept"]);
});

Deno.test("--forget-after drops a host that has been down that long, unless expected", async () => {
  const monitor = new Simulation({ forgetAfterMs: 60_000, expected: new Set(["kept"]) });
  await monitor.run(1, ["kept", "gone"]);
  await monitor.run(74);
  assertEquals(monitor.news(), ["new kept", "new gone", "down kept", "down gone"]);
  await monitor.run(100);
  assertEquals(monitor.news(), ["left gone"]);
  assertEquals(monitor.hosts.map(({ name }) => name), ["kept"]);
});

Deno.test("past --max-hosts new hosts are refused and counted, with one warning", async () => {
  const monitor = new Simulation({ maxHosts: 2 });
  await monitor.run(30, ["a", "b", "c", "d"]);
  assertEquals(monitor.news(), ["new a", "new b"]);
  assertEquals(monitor.checker.rejections.counts.table_full, 12);
  assertEquals(monitor.warnings.length, 1);
  assertMatch(monitor.warnings[0], /--max-hosts/);
});

Deno.test("recorded packets keep no dead host alive, and the report says who sent them", async () => {
  const monitor = new Simulation();
  const recorded = [EPOCH, EPOCH + 1].map((stamp) => ({ name: "a", stamp }));
  for (let round = 0; round < 4; round++) {
    recorded.forEach((beat) => monitor.beat(beat, `192.0.2.${round}`));
    await monitor.run(5);
  }
  assertEquals(monitor.news(), ["new a", "down a"]);
  assertEquals(monitor.warnings.map((warning) => warning.split(": its time")[0]), [
    "Rejected a packet from 192.0.2.1 as replayed",
    "Rejected as replayed: 6 so far, the last from 192.0.2.3",
  ]);
});

Deno.test("a flood of rejections is a line for each kind, and one at a report unless it is junk", async () => {
  const monitor = new Simulation();
  for (let n = 1; n <= 200; n++) {
    for (const fault of ["no_beat", "bad_away"] as const) monitor.checker.receive(fault, `::${n}`);
  }
  await monitor.run(65);
  assertEquals(monitor.warnings.map((warning) => warning.replace(/: (it is|away=).*/, "")), [
    "Rejected a packet from ::1 as malformed",
    "Rejected a packet from ::1 as malformed",
    "Rejected as malformed: 200 so far, the last from ::200",
  ]);
  assertEquals(monitor.checker.rejections.counts.malformed, 400);
});

Deno.test("a recorded packet neither brings back a host that left nor removes one that returned", () => {
  const monitor = new Simulation();
  const [beat, leave] = [{ name: "a", stamp: EPOCH }, { name: "a", stamp: EPOCH + 1, leave: true }];
  for (const packet of [beat, leave, beat]) monitor.beat(packet);
  assertEquals(monitor.news(), ["new a", "left a"]);
  for (const packet of [{ name: "a", stamp: EPOCH + 2 }, leave]) monitor.beat(packet);
  assertEquals(monitor.news(), ["new a"]);
});

Deno.test("a stamp that is days off is rejected, and does not lock its host out", () => {
  const monitor = new Simulation();
  for (const days of [2, -2, 0]) monitor.beat({ name: "a", stamp: EPOCH + days * 86_400_000 });
  assertEquals(monitor.news(), ["new a"]);
  assertEquals(monitor.checker.rejections.counts.clock_skew, 2);
});

Deno.test("one check handles a bounded number of hosts, however many expire", async () => {
  const monitor = new Simulation({ expected: new Set(fleet(250)) });
  await monitor.run(15.2);
  monitor.freeze(1);
  const rounds = [1, 2, 3].map(() => [monitor.checker.check(), monitor.events.length]);
  assertEquals(rounds, [[true, 100], [true, 200], [false, 250]]);
});
