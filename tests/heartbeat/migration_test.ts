/** Files of each format. Never make a fixture anew: a new format adds one beside the others. */
import { assert, assertEquals, assertLess } from "@std/assert";
import { DatabaseSync } from "node:sqlite";
import { setTimeout as delay } from "node:timers/promises";
import { StateFile } from "../../heartbeat/storage/state_file.ts";
import { command, Process, scratch } from "./harness.ts";
import { EPOCH, Simulation } from "./simulation.ts";

const fixture = (version: number | string) =>
  Deno.readFileSync(new URL(`fixtures/state_v${version}.sqlite`, import.meta.url));

function query(path: string, sql: string, change = "") {
  const database = new DatabaseSync(path);
  try {
    database.exec(change);
    return database.prepare(sql).all().map((row) => Object.values(row));
  } finally {
    database.close();
  }
}

const KEPT = "SELECT name, state, address, last_seen, stamp, silence_ms FROM hosts ORDER BY id";
const ALERTS = "SELECT * FROM alerts";

Deno.test("format 1 becomes format 2 with every host, silence, stamp and alert", () => {
  using folder = scratch();
  const path = folder.write("state", fixture(1));
  const before = [query(path, KEPT), query(path, ALERTS)];
  assertEquals(before.map(({ length }) => length), [4, 1]);
  for (let opening = 0; opening < 2; opening++) {
    new StateFile(path)[Symbol.dispose]();
    assertEquals([query(path, KEPT), query(path, ALERTS)], before);
    assertEquals(query(path, "PRAGMA user_version"), [[2]]);
  }
});

Deno.test("names with a final dot lose it, and two that become one keep the later beat", async () => {
  using folder = scratch();
  const state = folder.write("state", fixture(1));
  const rows = `DELETE FROM hosts; INSERT INTO hosts VALUES
    (7, 'a.example', 'down', '192.0.2.1', 1000, 900, 60000),
    (90, 'a.example.', 'up', '192.0.2.2', 2000, 500, 0),
    (5000000000, 'b.example.', 'up', '192.0.2.3', 3000, 0, 0),
    (5000000001, 'c..', 'up', '192.0.2.4', 3000, 0, 0),
    (5000000002, 'typo', 'down', NULL, 0, 0, 60000)`;
  query(state, KEPT, rows);
  const monitor = new Simulation({ state, expected: [] });
  assertEquals(monitor.news(), ["left typo"]);
  assertEquals(monitor.hosts.map((host) => [host.name, host.state, host.address, host.stamp]), [
    ["a.example", "up", "192.0.2.2", 900],
    ["b.example", "up", "192.0.2.3", 0],
    ["c..", "up", "192.0.2.4", 0],
  ]);
  await monitor.stop();
});

Deno.test("kill -9 half-way through the migration leaves the file of format 1, whole", async () => {
  using folder = scratch();
  const path = folder.write("state", fixture(1));
  // More than SQLite's cache holds, so that the migration reaches the disk long before it ends.
  const many = `WITH RECURSIVE n(i) AS (SELECT 100 UNION ALL SELECT i + 1 FROM n WHERE i < 60000)
    INSERT INTO hosts SELECT i, printf('%060d', i), 'up', '192.0.2.1', i, i, i FROM n`;
  const summary = "SELECT count(*), sum(last_seen), sum(stamp), sum(silence_ms) FROM hosts";
  const before = [query(path, summary, many), query(path, ALERTS)];
  const original = Deno.readFileSync(path);
  const logged = () =>
    [...Deno.readDirSync(folder.path(""))]
      .some(({ name }) => name === "state-wal" && Deno.statSync(`${path}-wal`).size > 100_000);

  // On a busy machine the kill can come too late.
  for (let attempt = 1;; attempt++) {
    assertLess(attempt, 10);
    Deno.writeFileSync(path, original);
    const args = ["--host", "127.0.0.1", "--port", "0", "--state", path];
    await using server = new Process(command("server", args, ["-NRW"]));
    while (!logged() && server.stdout.items.length + server.stderr.items.length === 0) {
      await delay(1);
    }
    await server.stop("SIGKILL");
    assert(logged());
    // A copy is looked at, so that it is the monitor that meets what the kill left.
    for (const end of ["", "-wal"]) Deno.copyFileSync(path + end, folder.path(`copy${end}`));
    const [[version]] = query(folder.path("copy"), "PRAGMA user_version");
    new StateFile(path)[Symbol.dispose]();
    assertEquals([query(path, summary), query(path, ALERTS)], before);
    if (version === 1) break;
  }
});

Deno.test("a file of format 2 opens, with its hosts, list, history and alerts", async () => {
  using folder = scratch();
  const state = folder.write("state", fixture(2));
  const monitor = new Simulation({ state, expected: ["healthy"], hook: () => undefined });
  monitor.wallStep = 3_600_000;
  const { hosts } = JSON.parse((await monitor.get("/api/hosts")).body);
  assertEquals(
    hosts.map(({ lastSeen: _, ...rest }: Record<string, unknown>) => Object.values(rest)),
    [
      ["dead", "192.0.2.1", "down", false],
      ["rebooting", "2001:db8::1", "away", false, "2030-01-01T00:10:00.000Z"],
      ["backup", "192.0.2.1", "up", false, 90_000],
      ["healthy", "192.0.2.1", "up", true],
    ],
  );
  assertEquals(monitor.hosts.find(({ name }) => name === "rebooting")?.stamp, EPOCH);
  await monitor.run(20, ["healthy"]);
  assertEquals(monitor.news(), ["left dead"]);
  assertEquals(monitor.messages.flatMap(({ events }) => events.map(({ event }) => event)), [
    "down",
    "down",
    "up",
    "left",
  ]);
  const { events } = JSON.parse((await monitor.get("/api/events?host=healthy")).body);
  assertEquals(events.map(({ event, silentFor }: Record<string, unknown>) => [event, silentFor]), [
    ["up", 20.1],
    ["down", undefined],
    ["new", undefined],
  ]);
  assertEquals(monitor.checker.history.periods[0], {
    id: 0,
    from: EPOCH + 100,
    to: EPOCH + 30_000,
  });
  await monitor.stop();
});

Deno.test("a file that 1be5253 wrote opens whole, and its pause, outages and alerts go on", async () => {
  using folder = scratch();
  const state = folder.write("state", fixture("2_1be5253"));
  const everything = () =>
    [
      "SELECT name, state, address, last_seen, stamp, round(silence_ms), expected, timeout_ms, " +
      "iif(state = 'away', due_back, 0), missed_ms FROM hosts",
      ...["alerts", "history", "listening"].map((table) => `SELECT * FROM ${table}`),
    ].map((sql) => query(state, sql));
  const before = everything();
  assertEquals(before.map(({ length }) => length), [6, 5, 10, 1]);
  const options = { state, expected: ["never", "backup"], recover: 2 };
  await new Simulation(options).stop();
  assertEquals(everything(), before);

  const wallStep = Date.parse("2026-12-21T03:21:07.348Z") - EPOCH;
  const monitor = new Simulation({ ...options, wallStep, hook: () => undefined });
  for (const name of ["paused", "overdue", "café", "café"]) monitor.beat(name);
  await monitor.run(30);
  assertEquals(
    monitor.messages.flatMap(({ events }) => events).map(({ event, host }) => `${event} ${host}`),
    [
      ...["down never", "down paused", "down café", "down overdue", "away paused"],
      ...["up paused", "up café", "down paused", "down café", "down healthy"],
    ],
  );
  assertEquals(monitor.messages[0].events[5].silentFor, 61.677);
  await monitor.stop();
});
