import { assertEquals, assertGreater } from "@std/assert";
import { ThreadedReader } from "../../heartbeat/monitor/threaded_reader.ts";
import { Inbox } from "./harness.ts";
import { fleet } from "./simulation.ts";

Deno.test("packets that come faster than the Workers read them are held back, and none is lost", async () => {
  const reports = new Inbox<string>();
  const names = fleet(20_000);
  await using reader = new ThreadedReader(2, (beat, address) => {
    reports.push(`${typeof beat === "string" ? beat : beat.name} ${address}`);
  }, (warning) => reports.push(warning));
  const stop = new AbortController();
  const serving = reader.serve(stop.signal);
  let waits = 0;
  for (const name of [...names, `long x=${"x".repeat(60_000)}`]) {
    const room = reader.read(new TextEncoder().encode(`PyHB name=${name}`), name.slice(0, 10), []);
    if (room) waits++, await room;
  }
  await reports.find(() => true, names.length);
  stop.abort();
  await serving;
  assertGreater(waits, 0);
  const expected = [...names.map((name) => `${name} ${name}`), "no_beat long x=xxx"];
  assertEquals(reports.items.toSorted(), expected.sort());
});
