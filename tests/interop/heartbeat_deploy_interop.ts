/**
 * The defaults and the systemd units, which use fixed ports on every interface. So each test has
 * a network namespace of its own. Needs Linux, unshare, nsenter, ip and systemd-analyze.
 */
import { assertEquals, assertMatch } from "@std/assert";
import { command, finish, KEY, Process, ROOT, scratch } from "../heartbeat/harness.ts";

/** A network with only a loopback interface, which starts switched off. */
async function privateNetwork() {
  const holder = new Process(["unshare", "-rn", "sh", "-c", "echo ready; exec sleep 300"]);
  await holder.stdout.find((line) => line === "ready");
  const enter = [
    "nsenter",
    "--user",
    "--net",
    "--preserve-credentials",
    "-t",
    `${holder.child.pid}`,
  ];
  return {
    start: (line: string[], env = {}) => new Process([...enter, ...line], { env }),
    run: (line: string[]) => finish([...enter, ...line]),
    switchOn: () => finish([...enter, "ip", "link", "set", "lo", "up"]),
    [Symbol.asyncDispose]: () => holder[Symbol.asyncDispose](),
  };
}

function unit(name: string): string {
  return Deno.readTextFileSync(`${ROOT}/deploy/heartbeat-${name}.service`)
    .replace("/usr/local/bin/deno", Deno.execPath()).replace("/opt/socketserver/", ROOT);
}

/** The unit's command lines for a step, with variables and specifiers filled in as systemd does. */
function execLines(name: string, step: string, values: Record<string, string>): string[][] {
  const lines = unit(name).replaceAll("\\\n", "").matchAll(new RegExp(`^${step}=\\+?(.*)`, "gm"));
  return Array.from(lines, ([, line]) =>
    line.replaceAll("/etc/heartbeat", values["%d"])
      .replace(/%\w|\$\{?\w+\}?/g, (word) => values[word.replace(/[${}]/g, "")]).split(/ +/));
}

Deno.test("with no flags and only -N, the monitor hears IPv4 and IPv6 on port 43278", async () => {
  await using network = await privateNetwork();
  await network.switchOn();
  await using server = network.start(command("server", []));
  assertMatch(await server.stdout.find(() => true), /Listening for beats on \[::\]:43278$/);
  for (const host of ["127.0.0.1", "::1"]) {
    await network.run(command("client", [host, "--once"]));
    await server.stdout.find((line) => line.endsWith(` ${host} is new`));
  }
  assertEquals([await server.stop(), server.stderr.items], [0, []]);
});

Deno.test("the client outlives a missing network and DNS answer, but --once fails", async () => {
  await using network = await privateNetwork();
  const once = await network.run(command("client", ["127.0.0.1", "--once"]));
  assertEquals([once.code, once.stderr.length], [1, 1]);

  await using client = network.start(
    command("client", ["monitor.invalid", "127.0.0.1", "--period", "50ms"]),
  );
  await client.stderr.find((line) => line.includes("Cannot send to 127.0.0.1:43278"));
  await client.stderr.find((line) => line.includes("Cannot send to monitor.invalid:43278"));
  await network.switchOn();
  await using server = network.start(command("server", []));
  await server.stdout.find((line) => line.endsWith(" 127.0.0.1 is new"));
  await client.stderr.find((line) => line.endsWith("Sending to 127.0.0.1:43278 again"));
  assertEquals([await client.stop(), client.stderr.items.length], [0, 3]);
});

Deno.test("systemd finds nothing wrong with the units", async () => {
  using folder = scratch();
  const units = ["server", "client"].map((name) => folder.write(`hb-${name}.service`, unit(name)));
  const result = await finish(["systemd-analyze", "verify", ...units]);
  assertEquals(result, { code: 0, stdout: [], stderr: [] });
});

Deno.test("the units' commands work together and reload, with the permissions that they give", async () => {
  using folder = scratch();
  await using network = await privateNetwork();
  await network.switchOn();
  for (const name of ["heartbeat", "credentials", "run/heartbeat"]) {
    Deno.mkdirSync(folder.path(name), { recursive: true });
  }
  folder.write("credentials/keys", KEY);
  folder.write("credentials/hosts", "web-1");
  const paths = {
    "%d": folder.path("credentials"),
    "%S": folder.path("."),
    "%t": folder.path("run"),
    "%H": "web-1",
  };
  async function run(step: string, values = {}) {
    for (const line of execLines("server", step, { ...paths, ...values })) {
      assertEquals(await finish(line), { code: 0, stdout: [], stderr: [] });
    }
  }

  const ALLOW_NET = /^Environment=ALLOW_NET=(.*)/m.exec(unit("server"))![1];
  await run("ExecStartPre");
  await using server = network.start(execLines("server", "ExecStart", { ...paths, ALLOW_NET })[0]);
  await server.stdout.find((line) => line.includes("Listening"));
  const settings = { ...paths, SERVERS: "localhost", ALLOW_NET: "localhost,127.0.0.0/8" };
  await using client = network.start(execLines("client", "ExecStart", settings)[0]);
  await server.stdout.find((line) => line.endsWith("web-1 (127.0.0.1) is new"));
  assertEquals([await client.stop(), client.stderr.items, server.stderr.items], [0, [], []]);

  folder.write("credentials/hosts", "web-[1:3]");
  await run("ExecReload", { MAINPID: server.child.pid });
  await server.stderr.find((line) => line.endsWith("again: 3 hosts"));
  await server.stderr.find((line) => line.endsWith("again: 1 key"));
  assertEquals([await server.stop(), server.stderr.items.length], [0, 2]);
});
