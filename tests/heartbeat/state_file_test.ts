import { assertEquals, assertThrows } from "@std/assert";
import { DatabaseSync } from "node:sqlite";
import { StateFile } from "../../heartbeat/storage/state_file.ts";
import { scratch } from "./harness.ts";
import { Simulation } from "./simulation.ts";

/** Written by the release of format 1. Never make it anew: later releases add fixtures beside it. */
const VERSION_1 = Deno.readFileSync(new URL("fixtures/state_v1.sqlite", import.meta.url));

function execute(path: string, sql: string): string {
  const database = new DatabaseSync(path);
  database.exec(sql);
  database.close();
  return path;
}

function assertRefusedUntouched(path: string, reason: string): void {
  const before = Deno.readFileSync(path);
  assertThrows(() => new StateFile(path), Error, reason);
  assertEquals(Deno.readFileSync(path), before);
}

Deno.test("a file of schema version 1 opens, with its hosts, silences and alert", async () => {
  using folder = scratch();
  const state = folder.write("state", VERSION_1);
  const monitor = new Simulation({ state, hook: () => undefined });
  assertEquals(
    monitor.hosts.map((h) => [h.name, h.state, h.address, h.stamp]),
    [
      ["dead", "down", "192.0.2.1", 0],
      ["rebooting", "away", "2001:db8::1", 1893456000000],
      ["healthy", "up", "192.0.2.1", 0],
      ["fading", "up", "192.0.2.1", 0],
    ],
  );
  await monitor.run(6);
  assertEquals(monitor.news(), ["down fading"]);
  assertEquals(monitor.messages[0].events, [{
    event: "down",
    time: "2030-01-01T00:00:15.300Z",
    host: "dead",
    address: "192.0.2.1",
    lastSeen: "2030-01-01T00:00:00.000Z",
  }]);
  await monitor.stop();
});

Deno.test("a file that is not ours is refused, untouched", () => {
  using folder = scratch();
  const database = execute(folder.path("db"), "PRAGMA journal_mode = WAL; CREATE TABLE hosts (x)");
  for (const path of [database, folder.write("hosts.txt", "web-1\n")]) {
    assertRefusedUntouched(path, "not written by this monitor");
  }
  assertEquals([...Deno.readDirSync(folder.path(""))].length, 2);
});

Deno.test("a file from a newer release is refused, untouched", () => {
  using folder = scratch();
  const path = execute(folder.write("state", VERSION_1), "PRAGMA user_version = 3");
  assertRefusedUntouched(path, "schema version 3");
});

Deno.test("a file that this process has open is refused", () => {
  using folder = scratch();
  using _first = new StateFile(folder.path("state"));
  assertThrows(() => new StateFile(folder.path("state")), Error, "another monitor is using it");
});

Deno.test("a damaged file is refused by name, and a missing folder is named as the cause", () => {
  using folder = scratch();
  const cut = folder.write("cut", VERSION_1.subarray(0, 5000));
  const overwritten = folder.write("overwritten", VERSION_1.slice().fill(0xff, 4096, 8192));
  for (const path of [cut, overwritten]) assertRefusedUntouched(path, `"${path}": it is damaged`);
  assertThrows(() => new StateFile(folder.path("no/state")), Error, "folder does not exist");
});
