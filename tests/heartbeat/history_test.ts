import { assert, assertEquals, assertFalse, assertMatch, assertStringIncludes } from "@std/assert";
import { History, MAX_CHANGES, MAX_PERIODS } from "../../heartbeat/hosts/history.ts";
import { timeLineOf } from "../../heartbeat/web/time_line.ts";
import { scratch } from "./harness.ts";
import { EPOCH, fleet, Simulation } from "./simulation.ts";

async function events(monitor: Simulation, query = "") {
  const { total, events } = JSON.parse((await monitor.get(`/api/events?${query}`)).body);
  return [total, ...events.map(({ event, host }: Record<string, string>) => `${event} ${host}`)];
}

/** The stretches of a host's time line, each as its standing and its whole seconds. */
async function segments({ checker: { history, rows }, wall }: Simulation, name: string, from = 0) {
  const line = await timeLineOf(history, rows.get(rows.find(name)) ?? { name }, { from, to: wall });
  return line.segments.map(({ status, from, to }) => `${status} ${Math.round((to - from) / 1000)}`);
}

/** `a` is up for 45 s, down for 15 and up for 10, while `b` stays up. */
async function oneOutage(state?: string): Promise<Simulation> {
  const monitor = new Simulation({ state });
  await monitor.run(35, ["a", "b"]);
  await monitor.run(25, ["b"]);
  await monitor.run(10, ["a", "b"]);
  return monitor;
}

Deno.test("/api/events gives the events that were told, newest first, paged and by host", async () => {
  const monitor = await oneOutage();
  assertEquals(JSON.parse((await monitor.get("/api/events")).body), {
    total: 4,
    offset: 0,
    limit: 100,
    events: monitor.events.filter((event) => "host" in event).reverse(),
  });
  assertEquals(await events(monitor, "offset=1&limit=2"), [4, "down a", "new b"]);
  assertEquals(await events(monitor, "host=A.&offset=1&limit=1"), [3, "down a"]);
  assertEquals(await events(monitor, "host=c"), [0]);
  assertEquals(await events(monitor, "offset=9"), [4]);
  assertEquals((await monitor.get("/api/events?limit=0")).status, 400);
});

for (const end of ["stop", "kill"] as const) {
  Deno.test(`the history outlasts a ${end}, and the time between runs is unknown`, async () => {
    using folder = scratch();
    await (await oneOutage(folder.path("state")))[end]();
    const monitor = new Simulation({ state: folder.path("state") });
    monitor.wallStep = 3_600_000;
    await monitor.run(30, ["a", "b"]);
    assertEquals(await events(monitor), [4, "up a", "down a", "new b", "new a"]);
    // A crash loses up to ten seconds of what the monitor knows of its own listening.
    const between = end === "stop" ? ["up 10", "unknown 3530"] : ["unknown 3540"];
    assertEquals(await segments(monitor, "a"), ["up 45", "down 15", ...between, "up 30"]);
    const { body } = await monitor.get("/host?name=a");
    assertMatch(body, end === "stop" ? /id="uptime">85\.27%/ : /id="uptime">83\.\d+%/);
    assertMatch(body, /Unknown\s+5[89] min/);
    await monitor.stop();
  });
}

Deno.test("a freeze is unknown too, also in the middle of an outage", async () => {
  const monitor = new Simulation();
  monitor.beat("a");
  await monitor.run(25);
  monitor.freeze(600);
  await monitor.run(10);
  assertEquals(await segments(monitor, "a"), ["up 15", "down 10", "unknown 600", "down 10"]);
  assertMatch((await monitor.get("/host?name=a")).body, /10 min<\/b>\s+so far/);
});

Deno.test("a time line starts when its host was first heard, or where it is asked to", async () => {
  const monitor = await oneOutage();
  monitor.beat({ name: "late", away: 60 });
  await monitor.run(5);
  monitor.beat({ name: "late", leave: true });
  await monitor.run(3);
  assertEquals(await segments(monitor, "late"), ["away 5", "waiting 3"]);
  assertEquals(await segments(monitor, "a", EPOCH + 50_000), ["down 10", "up 18"]);
  assertEquals(await segments(monitor, "b", EPOCH + 50_000), ["up 28"]);
  assertMatch((await monitor.get("/host?name=late")).body, /It has left.*id="uptime">unknown/s);
  assertStringIncludes((await monitor.get("/host?name=b")).body, 'id="uptime">100%');
});

Deno.test("a wall clock that is set back makes no time count twice", async () => {
  const monitor = await oneOutage();
  monitor.wallStep = -30_000;
  await monitor.run(40, ["b"]);
  const seconds = (await segments(monitor, "a")).map((text) => Number(text.split(" ")[1]));
  assert(seconds.every((length) => length >= 0));
  assertEquals(seconds.reduce((a, b) => a + b), 80);
});

Deno.test("only the latest changes are kept, in memory and in the file", async () => {
  using folder = scratch();
  const first = await oneOutage(folder.path("state"));
  for (const name of fleet(MAX_CHANGES)) first.beat(name);
  await first.run(1);
  assertEquals([...first.file!.changes()].length, MAX_CHANGES);
  first.kill();
  const second = new Simulation({ state: folder.path("state") });
  second.wallStep = 71_000;
  await second.run(4, ["newest"]);
  assertEquals(await events(second, "limit=1"), [MAX_CHANGES, "new newest"]);
  assertEquals(await events(second, `offset=${MAX_CHANGES - 1}`), [MAX_CHANGES, "new host-1"]);
  // What came before the oldest change is not known, and is not passed off as time up.
  assertEquals(await segments(second, "a"), ["unknown 1", "up 4"]);
  second.kill();
});

Deno.test("only the latest periods of listening are kept", () => {
  const history = new History();
  for (let period = 0; period <= MAX_PERIODS; period++) history.listening(period * 5000);
  assertEquals([history.periods.length, history.completeFrom], [MAX_PERIODS, 5000]);
});

Deno.test("a host's page keeps its name as text, and refuses what it cannot show", async () => {
  const monitor = new Simulation();
  const name = '</title><b>"a&';
  await monitor.run(1, [name]);
  for (const path of ["/", `/host?${new URLSearchParams({ name })}`]) {
    const { status, body } = await monitor.get(path);
    assertEquals(status, 200);
    assertFalse(body.includes('<b>"'));
    assertStringIncludes(body, 'href="host?name=%3C%2Ftitle%3E%3Cb%3E%22a%26"');
  }
  const refused = ["/host?name=nobody", "/host", "/host?name=a&days=0"].map((path) =>
    monitor.get(path)
  );
  assertEquals((await Promise.all(refused)).map(({ status }) => status), [404, 400, 400]);
});

Deno.test("a step of the wall clock changes lengths as the manual says, and no alert's timing", async () => {
  for (const [hours, silentFor, uptime] of [[3, 10_820, /^\d/], [-3, 20, /^unknown/]] as const) {
    const monitor = new Simulation();
    const shown = async () => (await monitor.get("/host?name=a")).body.split('id="uptime">')[1];
    monitor.beat("a");
    await monitor.run(17);
    monitor.wallStep = hours * 3_600_000;
    await monitor.run(3);
    monitor.beat("a");
    await monitor.run(15);
    assertEquals(monitor.events.flatMap((e) => "silentFor" in e ? [e.silentFor] : []), [silentFor]);
    assertEquals(monitor.news(), ["new a", "down a", "up a"]);
    assertMatch(await shown(), uptime);
    monitor.freeze(3 * 3600);
    await monitor.run(1);
    assertEquals(monitor.news(), ["down a"]);
    assertMatch(await shown(), /^\d/);
  }
});
