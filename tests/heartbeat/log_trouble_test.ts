/** The monitor as a process whose log cannot be written. */
import { assertEquals, assertFalse, assertMatch, assertStringIncludes } from "@std/assert";
import { text } from "node:stream/consumers";
import { freePort, onLinux } from "../support/basics.ts";
import { command, fetchUntil, finish, Process, ROOT, send, webhook } from "./harness.ts";
import { fleet, Simulation } from "./simulation.ts";

/** The flags for free ports, since a monitor with no log cannot say which it took. */
function freePorts() {
  const port = freePort();
  const flags = `--host 127.0.0.1 --port ${port} --http ${port}`.split(" ");
  return { flags, port, url: `http://127.0.0.1:${port}` };
}

const redirected = (how: string, line: string[]) => ["sh", "-c", `exec "$@" ${how}`, "sh", ...line];

for (const how of [">/dev/full", ">/dev/full 2>&1", "2>/dev/full"]) {
  Deno.test(`with ${how} the monitor alerts, and says that it has no log`, onLinux, async () => {
    await using hook = webhook();
    const { flags, port, url } = freePorts();
    const args = [...flags, "--timeout", "0.2", "--webhook", hook.url, "--expect", "/dev/null"];
    await using server = new Process(redirected(how, command("server", args, ["-NR"])));
    await hook.messages.find(({ text }) => text.includes("cannot write its log: No space left"));
    await send(port, ["PyHB name=a"]);
    await hook.messages.find(({ text }) => text.includes("DOWN: a"));
    await fetchUntil(url, (page) => page.includes("The log cannot be written: No space left"));
    await fetchUntil(`${url}/metrics`, (text) => text.includes("\nheartbeat_log_failing 1\n"));
    assertEquals(await server.stop(), 0);
    if (how.includes("2>")) return;
    assertMatch(server.stderr.items.at(-1)!, /Stopping with \d+ lines not written to standard out/);
  });
}

Deno.test("runMonitor outlives a warning that the console cannot write", onLinux, async () => {
  const program = `
    import { runMonitor, sendBeat } from "./heartbeat/mod.ts";
    const done = new AbortController();
    await runMonitor({
      hostname: "127.0.0.1", port: 0, timeout: 0.2, maxHosts: 1, signal: done.signal,
      onEvent({ event, port }) {
        if (port) for (const name of "ab") sendBeat("127.0.0.1:" + port, { name });
        if (event === "down") done.abort(console.log(event));
      },
    });`;
  const result = await finish(redirected("2>/dev/full", [Deno.execPath(), "eval", program]));
  assertEquals(result, { code: 0, stdout: ["down"], stderr: [] });
});

/** A monitor that has heard of `hosts`, and whose output nobody has read past its first line. */
async function stalledMonitor(hosts: string[], ...args: string[]) {
  const { flags, port, url } = freePorts();
  const [program, ...rest] = redirected("2>&1", command("server", [...flags, "--json", ...args]));
  const child = new Deno.Command(program, { args: rest, cwd: ROOT, stdout: "piped" }).spawn();
  try {
    const reader = child.stdout.getReader();
    await reader.read();
    reader.releaseLock();
    for (let heard = 0; heard < hosts.length;) {
      await send(port, hosts.slice(heard, heard += 100).map((host) => `PyHB name=${host}`));
      await fetchUntil(`${url}/metrics`, (text) => text.includes(`beats_total ${heard}\n`));
    }
  } catch (error) {
    child.kill("SIGKILL");
    throw error;
  }
  return Object.assign(child, { port, url });
}

Deno.test("a reader that stalls stops nothing, and gets every line in the end", async () => {
  await using hook = webhook();
  const hosts = fleet(1500);
  await using server = await stalledMonitor(hosts, "--timeout", "1h", "--webhook", hook.url);
  await send(server.port, ["junk", "PyHB name=last timeout=0.1"]);
  await hook.messages.find(({ text }) => text.includes("DOWN: last"));
  await fetchUntil(`${server.url}/healthz`, (text) => text === "ok\n");
  server.kill();
  const lines = (await text(server.stdout)).split("\n");
  const events = lines.filter((line) => line[0] === "{").map((line) => JSON.parse(line));
  assertEquals(events.flatMap(({ host }) => host ?? []), [...hosts, "last", "last"]);
});

Deno.test("a reader that never comes back does not keep the monitor from stopping", async () => {
  await using server = await stalledMonitor(fleet(1500));
  server.kill();
  assertEquals((await server.status).code, 0);
  await server.stdout.cancel();
});

Deno.test("dropped lines show on the page, in the metrics and at the webhook", async () => {
  const log = { failure: "its reader is too far behind" as string | undefined, dropped: 1200 };
  const monitor = new Simulation({ log, hook: () => undefined });
  await monitor.run(45);
  log.failure = undefined;
  await monitor.run(45);
  assertEquals(monitor.messages.map(({ text }) => text), [
    "The monitor cannot write its log: its reader is too far behind.",
    "The monitor is writing its log again. Lines dropped: 1200.",
  ]);
  const { body } = await monitor.get("/");
  assertStringIncludes(body, "Log lines dropped: 1,200.");
  assertFalse(body.includes("cannot be written"));
  assertMatch(
    (await monitor.get("/metrics")).body,
    /log_failing 0\n[^]*dropped_lines_total 1200\n/,
  );
  await monitor.stop();
});
