/** `--away` and `--leave`, which an operator may send on a host's behalf. */
import { assertEquals } from "@std/assert";
import { scratch } from "./harness.ts";
import { EPOCH, Simulation } from "./simulation.ts";

const [HOST, OPERATOR] = ["192.0.2.1", "198.51.100.9"];

const seen = ({ hosts }: Simulation) => hosts.map(({ address, lastSeen }) => [address, lastSeen]);
const texts = ({ messages }: Simulation) => messages.flatMap(({ text }) => text.split("\n"));

for (const sender of [OPERATOR, HOST]) {
  Deno.test(`a pause from ${sender} leaves a dead host's address and silence as they were`, async () => {
    const monitor = new Simulation({ hook: () => undefined, remindMs: 30_000 });
    monitor.beat("a", HOST);
    await monitor.run(20);
    monitor.beat({ name: "a", away: 5 }, sender);
    assertEquals([seen(monitor), monitor.hosts[0].dueBack], [[[HOST, EPOCH]], EPOCH + 25_000]);
    await monitor.run(40);
    monitor.beat("a", HOST);
    await monitor.run(10);
    assertEquals(texts(monitor), [
      "DOWN: a",
      "AWAY: a",
      "DOWN: a",
      "STILL DOWN: a (silent for 48 s)",
      "UP: a (silent for 60 s)",
    ]);
  });
}

Deno.test("a pause or a departure shows a sign of life only from a live host's own address", async () => {
  for (const fields of [{ away: 60 }, { leave: true }]) {
    const monitor = new Simulation({ expected: ["own", "other", "never"] });
    for (const name of ["own", "other"]) monitor.beat(name, HOST);
    await monitor.run(5);
    monitor.beat({ name: "own", ...fields }, HOST);
    for (const name of ["other", "never"]) monitor.beat({ name, ...fields }, OPERATOR);
    assertEquals(seen(monitor), [[HOST, EPOCH + 5000], [HOST, EPOCH], [null, 0]]);
  }
});

Deno.test("silence runs through pauses and a restart, and only an outage ends with an alert", async () => {
  for (const pausedAt of [5, 20]) {
    using folder = scratch();
    const options = {
      state: folder.path("state"),
      expected: ["a", "never"],
      hook: () => undefined,
    };
    const first = new Simulation(options);
    first.beat("a", HOST);
    for (const seconds of [pausedAt, 30 - pausedAt]) {
      await first.run(seconds);
      for (const name of options.expected) first.beat({ name, away: 600 }, OPERATOR);
    }
    await first.stop();
    const second = new Simulation({ ...options, wallStep: 30_000 });
    await second.run(10);
    for (const name of options.expected) second.beat(name, HOST);
    await second.run(2);
    assertEquals(second.events.map((event) => "silentFor" in event && event.silentFor), [40, 40]);
    const alert = "UP (2): a (silent for 40 s), never (silent for 40 s)";
    assertEquals(texts(second), pausedAt === 20 ? [alert] : []);
    await second.stop();
  }
});

Deno.test("a host that pauses again, or after leaving, is heard from its own address", async () => {
  for (const first of [{ away: 60 }, { leave: true }]) {
    const monitor = new Simulation({ expected: ["a"], hook: () => undefined });
    monitor.beat("a", HOST);
    monitor.beat({ name: "a", ...first }, HOST);
    await monitor.run(10);
    monitor.beat({ name: "a", away: 60 }, HOST);
    assertEquals(seen(monitor), [[HOST, EPOCH + 10_000]]);
    await monitor.run(5);
    monitor.beat("a", HOST);
    await monitor.run(2);
    const silences = monitor.events.flatMap((event) => "silentFor" in event ? event.silentFor : []);
    assertEquals([silences, texts(monitor)], [[5], []]);
  }
});

Deno.test("a waiting host that is listed by its address is heard when it pauses", () => {
  const monitor = new Simulation({ expected: [HOST] });
  monitor.beat({ away: 60 }, HOST);
  assertEquals(seen(monitor), [[HOST, EPOCH]]);
});

Deno.test("a host that paused before its first beat is still watched without the list", async () => {
  for (const seconds of [1, 30]) {
    using folder = scratch();
    const state = folder.path("state");
    const first = new Simulation({ state, expected: ["a", "never"] });
    first.beat({ name: "a", away: 5 }, HOST);
    await first.run(seconds);
    await first.stop();
    const second = new Simulation({ state });
    await second.run(30);
    assertEquals(second.news(), seconds === 1 ? ["left never", "down a"] : ["left never"]);
    assertEquals(second.hosts.map(({ name, state }) => [name, state]), [["a", "down"]]);
    await second.stop();
  }
});
