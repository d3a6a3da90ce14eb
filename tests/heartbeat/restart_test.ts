import { assertEquals, assertLess, assertMatch } from "@std/assert";
import { scratch } from "./harness.ts";
import { EPOCH, fleet, Simulation, type SimulationOptions } from "./simulation.ts";

for (const end of ["stop", "kill"] as const) {
  /** Runs one monitor after another on the same file, and gives the news of each run. */
  const runs = async (
    options: SimulationOptions,
    ...lives: ((monitor: Simulation) => unknown)[]
  ) => {
    using folder = scratch();
    const news = [];
    for (const [index, live] of lives.entries()) {
      const monitor = new Simulation({ state: folder.path("state"), ...options });
      monitor.wallStep = index * 3_600_000;
      await live(monitor);
      news.push(monitor.news());
      await monitor[end]();
    }
    return news;
  };

  Deno.test(`after a ${end} and a long gap, only the host that died meanwhile is reported`, async () => {
    const news = await runs({}, (m) => m.run(14, ["a", "b"]), async (m) => {
      await m.run(4);
      await m.run(30, ["a"]);
    });
    assertEquals(news, [["new a", "new b"], ["down b"]]);
  });

  Deno.test(`after a ${end}, a host that was down is still down, with no second alert`, async () => {
    const news = await runs(
      {},
      (m) => (m.beat("a"), m.run(20)),
      async (m) => {
        await m.run(20);
        assertEquals(m.events.map((event) => "silent" in event && event.silent), [["a"]]);
      },
      (m) => m.beat("a"),
    );
    assertEquals(news, [["new a", "down a"], [], ["up a"]]);
  });

  Deno.test(`silence adds up over short runs that each end in a ${end}`, async () => {
    const short = (m: Simulation) => m.run(6, ["healthy"]);
    const options = { expected: new Set(["absent"]) };
    const news = await runs(options, (m) => m.run(1, ["healthy", "dead"]), short, short, short);
    assertEquals(news.map((run) => run.sort()), [
      ["new dead", "new healthy"],
      [],
      [],
      ["down absent", "down dead"],
    ]);
  });

  Deno.test(`silence adds up for the last host of a large fleet too, over each ${end}`, async () => {
    const hosts = fleet(10_000);
    const short = (m: Simulation) => m.run(9, hosts.slice(0, -1));
    const news = await runs({}, (m) => m.run(5, hosts), short, short, short);
    assertEquals(news.slice(1).flat(), ["down host-9999"]);
  });

  Deno.test(`a beat just before a ${end} clears the silence that was saved`, async () => {
    const news = await runs({}, async (m) => {
      m.beat("a");
      await m.run(14.5);
      m.beat("a");
    }, (m) => m.run(14));
    assertEquals(news, [["new a"], []]);
  });

  Deno.test(`a pause, a departure and a stamp outlast a ${end}`, async () => {
    const recorded = { name: "signed", stamp: EPOCH };
    const news = await runs(
      {},
      (m) => {
        for (const beat of [{ name: "a", away: 60 }, "b", { name: "b", leave: true }, recorded]) {
          m.beat(beat);
        }
        return m.run(30);
      },
      (m) => (m.beat(recorded), m.run(44)),
      (m) => m.run(4),
    );
    assertEquals(news, [["away a", "new b", "left b", "new signed", "down signed"], [], [
      "down a",
    ]]);
  });

  Deno.test(`alerts that were not delivered before a ${end} arrive after it, once`, async () => {
    let hookIsUp = false;
    const delivered: string[] = [];
    await runs(
      {
        hook({ events }) {
          if (!hookIsUp) return { reason: "refused" };
          delivered.push(events.map(({ event }) => event).join());
        },
      },
      (m) => (m.beat("a"), m.run(20)),
      (m) => (m.beat("a"), hookIsUp = true, m.run(10, ["a"])),
      (m) => m.run(30),
    );
    assertEquals(delivered, ["down,up", "down"]);
  });
}

Deno.test("a run without a webhook leaves undelivered alerts for a run with one", async () => {
  using folder = scratch();
  const state = folder.path("state");
  const delivered = [];
  for (const hook of [() => ({ reason: "refused" }), undefined, () => undefined]) {
    const monitor = new Simulation({ state, hook, expected: new Set(["a"]) });
    await monitor.run(20);
    await monitor.stop();
    delivered.push(monitor.messages.map(({ text }) => text));
  }
  assertEquals(delivered, [[], [], ["DOWN: a"]]);
});

Deno.test("a host that was never heard is dropped with its line in --expect", async () => {
  using folder = scratch();
  const first = new Simulation({ state: folder.path("state"), expected: new Set(["typo", "a"]) });
  await first.run(20, ["a"]);
  await first.stop();
  const second = new Simulation({ state: folder.path("state") });
  assertEquals(second.news(), ["left typo"]);
  assertEquals(second.hosts.map(({ name }) => name), ["a"]);
  await second.stop();
});

Deno.test("timely beats do not each cost a write, and last-seen times are still kept fresh", async () => {
  using folder = scratch();
  const monitor = new Simulation({ state: folder.path("state") });
  const file = monitor.file!;
  const putHost = file.putHost.bind(file);
  let writes = 0;
  file.putHost = (...row) => (writes++, putHost(...row));
  for (let beat = 0; beat < 600; beat++) await monitor.run(0.1, ["a"]);
  assertLess(writes, 10);
  assertLess(monitor.wall - [...file.hosts()][0].lastSeen, 16_000);
  monitor.kill();
});

Deno.test("an event is in the file before it is told", async () => {
  using folder = scratch();
  const saved: unknown[] = [];
  const monitor: Simulation = new Simulation({
    state: folder.path("state"),
    hook: () => undefined,
    onEvent: () => saved.push([[...monitor.file!.hosts()][0].state, monitor.file!.alerts().length]),
  });
  monitor.beat("a");
  await monitor.run(16);
  assertEquals(saved, [["up", 0], ["down", 1]]);
  await monitor.stop();
});

Deno.test("a disk that fails stops no alert, and is caught up when it works again", async () => {
  using folder = scratch();
  const monitor = new Simulation({ state: folder.path("state"), hook: () => undefined });
  const file = monitor.file!;
  const { putHost } = file;
  file.putHost = () => {
    throw new Error("database or disk is full");
  };
  monitor.beat("a");
  await monitor.run(19);
  assertEquals(monitor.news(), ["new a", "down a"]);
  assertMatch((await monitor.get("/")).body, /state file cannot be written: database or disk/);
  assertMatch((await monitor.get("/metrics")).body, /^heartbeat_state_failing 1$/m);
  file.putHost = putHost;
  await monitor.run(10);
  assertMatch((await monitor.get("/metrics")).body, /^heartbeat_state_failing 0$/m);
  assertEquals(monitor.messages.map(({ text }) => text), [
    "The monitor cannot write its state file: database or disk is full.",
    "DOWN: a",
    "The monitor is writing its state file again.",
  ]);
  assertEquals([...file.hosts()].map(({ state }) => state), ["down"]);
  assertMatch(monitor.warnings.join("\n"), /^Cannot write .* disk is full\n.* written again$/);
  await monitor.stop();
});

Deno.test("while the disk fails, hosts that come and go do not pile up for it", async () => {
  using folder = scratch();
  const monitor = new Simulation({ state: folder.path("state") });
  const file = monitor.file!;
  monitor.beat("saved");
  await monitor.run(1);
  const { transaction, deleteHost } = file;
  file.transaction = () => {
    throw new Error("database or disk is full");
  };
  monitor.beat("stays");
  await monitor.run(1);
  for (const name of ["saved", ...fleet(50)]) {
    monitor.beat(name);
    monitor.beat({ name, leave: true });
  }
  const deleted: number[] = [];
  file.deleteHost = (id) => (deleted.push(id), deleteHost.call(file, id));
  file.transaction = transaction;
  await monitor.run(20);
  assertEquals([deleted, [...file.hosts()].map(({ name }) => name)], [[0], ["stays"]]);
  await monitor.stop();
});
