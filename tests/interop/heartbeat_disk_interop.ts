/** The state file and the log on a real disk. Needs Linux, unshare and sqlite3. */
import { assert, assertEquals, assertStringIncludes } from "@std/assert";
import { StateFile } from "../../heartbeat/storage/state_file.ts";
import {
  command,
  finish,
  manualBlock,
  Process,
  scratch,
  send,
  Server,
  webhook,
} from "../heartbeat/harness.ts";
import { fleet } from "../heartbeat/simulation.ts";
import { until } from "../support/basics.ts";
import { outputOf } from "./programs.ts";

Deno.test("the manual's backup of a busy monitor is whole, young file or old", async () => {
  using folder = scratch();
  const hosts = fleet(20_000);
  const args = [
    "--state",
    folder.path("state"),
    "--expect",
    folder.write("hosts", hosts.join("\n")),
  ];
  const backUp = manualBlock("operating.md", "sqlite3").replace(/\/var\S+/, "state");
  for (const newcomer of ["first", "second"]) {
    await using server = await Server.start([...args, "--timeout", "1h"], ["-NRW"]);
    await server.send(`PyHB name=${newcomer}`);
    await server.event("new", newcomer);
    hosts.push(newcomer);
    // Each of these is a write.
    const writes = setInterval(() => server.send("PyHB name=host-0 away=9"), 5);
    await outputOf(["sh", "-c", backUp], { cwd: folder.path("") })
      .finally(() => clearInterval(writes));

    const rival = await finish(command("server", ["--host", "127.0.0.1", ...args], ["-NRW"]));
    assertStringIncludes(rival.stderr[0], "another monitor is using it");
    assertEquals([await server.stop(), server.stderr.items], [0, []]);
    Deno.renameSync(folder.path("backup.sqlite"), folder.path(newcomer));
    using restored = new StateFile(folder.path(newcomer));
    assertEquals(Array.from(restored.hosts(), ({ name }) => name), hosts);
  }
});

/** A disk of 2 MB, which only the programs that are started through it have mounted. */
async function smallDisk() {
  const folder = scratch();
  const mount = 'mount -t tmpfs -o size=2m none "$0" && echo ready && exec sleep 300';
  const holder = new Process(["unshare", "-rm", "sh", "-c", mount, folder.path("")]);
  await holder.stdout.find((line) => line === "ready");
  const enter = [
    "nsenter",
    "-U",
    "-m",
    "--preserve-credentials",
    `-t${holder.child.pid}`,
    "--wd=.",
  ];
  const shell = (script: string) => [...enter, "sh", "-c", script, folder.path("")];
  return {
    state: folder.path("state"),
    start: (line: string[], redirect = "") =>
      new Process([...shell(`exec "$@" ${redirect}`), ...line]),
    log: async () => (await finish(shell('cat "$0/log"'))).stdout,
    fill: () => finish(shell('cat /dev/zero > "$0/filler"')),
    free: () => finish(shell('rm "$0/filler"')),
    async [Symbol.asyncDispose]() {
      await holder.stop();
      folder[Symbol.dispose]();
    },
  };
}

const FLAGS = "--host 127.0.0.1 --port 0 --json --timeout 0.2 --check-period 0.2".split(" ");

Deno.test("while the disk is full alerts go out, and afterwards the log has every event", async () => {
  await using disk = await smallDisk();
  await using hook = webhook();
  const told = (words: string) => hook.messages.find(({ text }) => text.includes(words));
  const args = [...FLAGS, "--state", disk.state, "--webhook", hook.url];
  await using server = disk.start(command("server", args, ["-NRW"]), '> "$0/log" 2>&1');
  await until(async () => (await disk.log()).length > 0);
  const { port } = JSON.parse((await disk.log())[0]);

  await disk.fill();
  const hosts = fleet(100);
  await send(port, hosts.map((host) => `PyHB name=${host}`));
  await Promise.all(["DOWN", "cannot write its state file", "cannot write its log"].map(told));
  await hook.messages.find(({ events }) => events.some(({ host }) => host === hosts.at(-1)));
  await disk.free();
  await Promise.all(["state file again", "log again. Lines dropped: 0"].map(told));
  assertEquals(await server.stop(), 0);
  const events = (await disk.log()).filter((line) => line[0] === "{").map((l) => JSON.parse(l));
  const down = events.filter(({ event }) => event === "down").map(({ host }) => host);
  assertEquals(new Set(down), new Set(hosts));
});

Deno.test("a monitor starts with its hosts on a disk that is already full", async () => {
  await using disk = await smallDisk();
  const line = command("server", [...FLAGS, "--state", disk.state], ["-NRW"]);
  await using first = disk.start(line);
  await send(JSON.parse(await first.stdout.find(() => true)).port, ["PyHB name=a"]);
  await first.stdout.find((line) => line.includes('"down"'));
  await first.stop();

  await disk.fill();
  await using check = disk.start([...line, "--check"]);
  assertEquals([(await check.status).code, check.stderr.items], [0, []]);
  await using second = disk.start(line);
  const reported = second.stdout.find((line) => line.includes('"silent":["a"]'));
  assert(typeof await Promise.race([reported, second.status]) === "string", second.stderr.items[0]);
});
