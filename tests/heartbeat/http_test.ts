import { assertEquals, assertFalse, assertMatch, assertStringIncludes } from "@std/assert";
import { formatDuration } from "../../heartbeat/protocol/duration.ts";
import { createHttpHandler } from "../../heartbeat/web/http.ts";
import { fleet, Simulation } from "./simulation.ts";

const ODD_NAME = '<b>"a\\&';

function client(monitor: Simulation, healthy = true) {
  const handler = createHttpHandler(monitor.checker, () => healthy);
  return async (path: string, method = "GET") => {
    const response = await handler(new Request(`http://127.0.0.1${path}`, { method }));
    return { status: response.status, body: await response.text() };
  };
}

async function smallFleet(): Promise<Simulation> {
  const monitor = new Simulation({ expected: new Set(["web-1", "absent"]) });
  monitor.beat(ODD_NAME, "198.51.100.9");
  monitor.beat({ name: "db-1", away: 600 });
  monitor.checker.receive("no_beat", "192.0.2.1");
  await monitor.run(20, ["web-1", "web-2"]);
  return monitor;
}

Deno.test("/api/hosts lists down hosts first, and can be filtered and paged", async () => {
  const get = client(await smallFleet());
  const list = async (query: string) => {
    const { total, hosts } = JSON.parse((await get(`/api/hosts?${query}`)).body);
    return [total, ...hosts.map(({ host }: { host: string }) => host)];
  };
  assertEquals(await list("offset=1&limit=3"), [5, "absent", "db-1", "web-1"]);
  assertEquals(await list("q=WEB&limit=1&offset=1"), [2, "web-2"]);
  assertEquals(await list("q=198.51"), [1, ODD_NAME]);
  assertEquals(await list("offset=9"), [5]);
  assertEquals(JSON.parse((await get("/api/hosts?state=down&limit=1&offset=1")).body), {
    total: 2,
    offset: 1,
    limit: 1,
    hosts: [{ host: "absent", address: null, lastSeen: null, state: "down", expected: true }],
  });
});

Deno.test("hosts are in name order within a state, on every page", async () => {
  const monitor = new Simulation();
  const hosts = fleet(300);
  const shuffled = hosts.map((_, index) => hosts[index * 7 % 300]);
  await monitor.run(5, shuffled);
  await monitor.run(20, shuffled.filter((name) => !name.endsWith("9")));
  const listed = [];
  for (let offset = 0; offset < 300; offset += 70) {
    listed.push(
      ...JSON.parse((await monitor.get(`/api/hosts?limit=70&offset=${offset}`)).body).hosts,
    );
  }
  const down = hosts.filter((name) => name.endsWith("9"));
  assertEquals(listed.map(({ host }) => host), [...new Set([...down, ...hosts])]);
});

Deno.test("an away host shows when it is due back, also once that has passed", async () => {
  const monitor = await smallFleet();
  const { hosts } = JSON.parse((await monitor.get("/api/hosts?state=away")).body);
  assertEquals(hosts[0].dueBack, "2030-01-01T00:10:00.000Z");
  assertMatch((await monitor.get("/")).body, /due back <time[^>]*>in 9 min</);
  await monitor.run(585);
  assertMatch((await monitor.get("/")).body, /due back <time[^>]*>5 s ago</);
});

Deno.test("the page lists recent events, newest first", async () => {
  const monitor = await smallFleet();
  monitor.beat("absent");
  const { body } = await monitor.get("/");
  assertMatch(
    body,
    /Recent events.*absent.*came back<\/b> after 20 s of silence.*went down.*went away/s,
  );
});

Deno.test("the page and the metrics show how delivery stands, and a hook's words as text", async () => {
  let failure: { reason: string } | undefined = { reason: "it answered 500: <script>no" };
  const monitor = new Simulation({ expected: ["a"], hook: () => failure });
  const shown = async (monitor: Simulation) => ({
    page: (await monitor.get("/")).body.replace(/\s+/g, " "),
    metrics: (await monitor.get("/metrics")).body
      .match(/(?<=^heartbeat_webhook_)(conf|failing|queued|deliv).*/gm)?.join(", "),
  });
  await monitor.run(20);
  const broken = await shown(monitor);
  assertMatch(broken.page, /not being delivered.*500: &#60;script&#62;no.*Waiting: 1\./);
  assertEquals(
    broken.metrics,
    "configured 1, failing 1, queued_alerts 1, delivered_alerts_total 0",
  );
  failure = undefined;
  await monitor.run(20);
  const mended = await shown(monitor);
  assertFalse(mended.page.includes("not being delivered"));
  assertMatch(mended.page, /Alerts: 1 delivered \(the last .* ago.*\), 0 waiting, 0 dropped/);
  assertEquals(
    mended.metrics,
    "configured 1, failing 0, queued_alerts 0, delivered_alerts_total 1",
  );
  assertStringIncludes((await shown(new Simulation())).page, "No webhook is set");
});

Deno.test("/metrics has totals, and a series only for each host that is down or expected", async () => {
  const { body } = await client(await smallFleet())("/metrics");
  assertEquals(body.split("\n").filter((line) => /^heartbeat_(host|beats)/.test(line)), [
    'heartbeat_hosts{state="down"} 2',
    'heartbeat_hosts{state="waiting"} 0',
    'heartbeat_hosts{state="away"} 1',
    'heartbeat_hosts{state="up"} 2',
    "heartbeat_beats_total 10",
    'heartbeat_host_down{host="web-1"} 0',
    'heartbeat_host_down{host="absent"} 1',
    'heartbeat_host_down{host="<b>\\"a\\\\&"} 1',
  ]);
  assertStringIncludes(body, 'heartbeat_rejected_packets_total{reason="malformed"} 1\n');
});

Deno.test("a name and a filter stay text in the page", async () => {
  const get = client(await smallFleet());
  const { body } = await get(`/?q=${encodeURIComponent(ODD_NAME)}`);
  assertFalse(body.includes('<b>"'));
  assertStringIncludes(body, "<bdi>&#60;b&#62;&#34;a\\&#38;</bdi>");
  assertStringIncludes(body, 'value="&#60;b&#62;&#34;a\\&#38;"');
  assertStringIncludes(body, "20 s ago");
});

Deno.test("a large fleet is searched and exported whole, by a bounded number of searches", async () => {
  const get = client(new Simulation({ expected: new Set(fleet(5000)) }));
  const searches = await Promise.all(fleet(10).map(() => get("/api/hosts?q=host-4")));
  assertEquals(searches.map(({ status }) => status), [...Array(8).fill(200), 503, 503]);
  assertEquals(JSON.parse(searches[0].body).total, 1111);
  assertEquals((await get("/metrics")).body.match(/^heartbeat_host_down/gm)?.length, 5000);
});

Deno.test("/healthz fails when the checker has stalled", async () => {
  assertEquals((await client(new Simulation(), true)("/healthz")).status, 200);
  const stalled = client(new Simulation(), false);
  assertEquals((await stalled("/healthz")).status, 503);
  assertStringIncludes((await stalled("/metrics")).body, "\nheartbeat_healthy 0\n");
});

Deno.test("a write, an unknown path and a bad parameter are each refused", async () => {
  const get = client(new Simulation());
  assertEquals((await get("/api/hosts", "DELETE")).status, 405);
  assertEquals((await get("/api")).status, 404);
  for (const query of ["limit=0", "limit=1001", "offset=-1", "offset=x", "state=gone"]) {
    const { status, body } = await get(`/api/hosts?${query}`);
    assertEquals(status, 400);
    assertStringIncludes(body, `${query.replace("=", ' "')}"`);
  }
});

Deno.test("an age is shown in the largest unit that it has two of", () => {
  assertEquals(
    [-5, 0.9, 119, 120, 7199, 7200, 172_800].map(formatDuration),
    ["0 s", "0 s", "119 s", "2 min", "119 min", "2 h", "2 d"],
  );
});

Deno.test("the banner gives the cause while every beat is rejected, and only then", async () => {
  const monitor = new Simulation();
  const banner = async (
    fault: "no_beat" | "bad_signature",
    seconds: number,
    ...beating: string[]
  ) => {
    for (let second = 0; second < seconds; second++) {
      monitor.checker.receive(fault, "192.0.2.9");
      await monitor.run(1, beating);
    }
    return /id="rejecting"[^>]*>([^<]*)/.exec((await monitor.get("/")).body)?.[1];
  };
  assertEquals(await banner("no_beat", 20), undefined);
  assertMatch(
    (await banner("bad_signature", 1))!,
    /from 192.0.2.9: none of the monitor&#39;s keys/,
  );
  assertEquals(await banner("bad_signature", 20, "a"), undefined);
  assertEquals(await banner("bad_signature", 1), undefined);
  assertMatch((await banner("bad_signature", 9))!, /^Every beat is being rejected/);
  assertEquals(monitor.news(), ["new a"]);
  assertEquals(await banner("bad_signature", 1, "a"), undefined);
});

Deno.test("a duplicate of a signed beat raises no banner, but a clock set back does", async () => {
  for (const [lagMs, hasBanner] of [[0, false], [20, false], [60_000, true]] as const) {
    const monitor = new Simulation();
    const stamp = monitor.wall;
    monitor.beat({ name: "a", stamp });
    await monitor.run(2);
    monitor.beat({ name: "a", stamp: stamp - lagMs });
    await monitor.run(20);
    assertEquals(monitor.news(), ["new a", "down a"]);
    assertEquals((await monitor.get("/")).body.includes('id="rejecting"'), hasBanner);
  }
});
