import { assertEquals, assertRejects } from "@std/assert";
import * as heartbeat from "../../heartbeat/mod.ts";
import { StateFile } from "../../heartbeat/storage/state_file.ts";
import { Inbox, KEY, scratch, udpSink } from "./harness.ts";

const { runMonitor, sendBeat } = heartbeat;
const LOOPBACK = { hostname: "127.0.0.1", port: 0, onEvent() {} };

Deno.test("the module exports the monitor and the sender, and nothing else", () => {
  assertEquals(Object.keys(heartbeat), ["keepBeating", "runMonitor", "sendBeat"]);
});

Deno.test("a program runs the monitor until its signal, and nothing is left open", async () => {
  using folder = scratch();
  const events = new Inbox<heartbeat.MonitorEvent>();
  const stop = new AbortController();
  const running = runMonitor({
    ...LOOPBACK,
    keys: [KEY.toUpperCase()],
    state: folder.path("state"),
    http: { port: 0 },
    signal: stop.signal,
    onEvent: (event) => events.push(event),
  });
  const { port, httpPort } = await events.find(() => true) as heartbeat.ListeningEvent;
  await sendBeat(`127.0.0.1:${port}`, { name: "Job", key: KEY });
  await events.find((event) => event.event === "new" && event.host === "job");
  assertEquals(await (await fetch(`http://127.0.0.1:${httpPort}/healthz`)).text(), "ok\n");
  stop.abort();
  await running;
  assertEquals([...Deno.readDirSync(folder.path(""))].map(({ name }) => name), ["state"]);
});

Deno.test("an error in onEvent stops the monitor, and reaches its caller", async () => {
  const onEvent = ({ event }: heartbeat.MonitorEvent) => {
    if (event === "report") throw new Error("the caller's own");
  };
  const running = () => runMonitor({ ...LOOPBACK, checkPeriod: 0.01, onEvent });
  await assertRejects(running, Error, "the caller's own");
});

Deno.test("starts that fail add nothing to anybody's silence", async () => {
  using folder = scratch();
  await using taken = udpSink();
  const options = { ...LOOPBACK, state: folder.path("state"), expect: ["a"], port: taken.port };
  await assertRejects(() => runMonitor(options), Error, "the port is taken");
  using file = new StateFile(folder.path("state"));
  assertEquals([...file.hosts()].map(({ silenceMs }) => silenceMs), [0]);
});

Deno.test("a bad option of the monitor is refused by name", async () => {
  const cases = [
    [{ timeout: NaN }, "timeout NaN"],
    [{ timeOut: 1 }, '"timeOut"'],
    [{ keys: [] }, "0 keys"],
    [{ expect: ["a b"] }, '"a b"'],
    [{ webhook: "mailto:a" }, "webhook"],
    [{ http: { port: -1 } }, "http.port -1"],
  ] as const;
  for (const [options, says] of cases) {
    await assertRejects(() => runMonitor({ ...LOOPBACK, ...options }), Error, says);
  }
});
