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
    .replaceAll("/usr/local/bin/deno", Deno.execPath()).replace("/opt/socketserver/", ROOT);
}

/** The unit's command lines for a step, with variables and specifiers filled in as systemd does. */
function execLines(name: string, step: string, values: Record<string, string>): string[][] {
  const text = unit(name).replaceAll("\\\n", "").replaceAll("/etc/heartbeat", values["%d"])
    .replace(/%\w/g, (specifier) => values[specifier]);
  const variables = { ...values };
  for (const [, key, value] of text.matchAll(/^Environment="?(\w+)=([^"\n]*)/gm)) {
    variables[key] ??= value;
  }
  return Array.from(
    text.matchAll(new RegExp(`^${step}=\\+?(.*)`, "gm")),
    ([, line]) =>
      line.replace(/\$\{?(\w+)\}?/g, (_, key) => variables[key]).replaceAll("$$", "$").match(
        /'.*'|\S+/g,
      )!.map((word) => word.replaceAll("'", "")),
  );
}

/** The files that the units expect, in a folder, and their steps in a network of their own. */
async function installation() {
  const folder = scratch();
  const network = await privateNetwork();
  await network.switchOn();
  for (const name of ["heartbeat", "etc", "run/heartbeat"]) {
    Deno.mkdirSync(folder.path(name), { recursive: true });
  }
  folder.write("etc/keys", KEY);
  folder.write("etc/hosts", "web-1");
  const paths = {
    "%d": folder.path("etc"),
    "%S": folder.path("."),
    "%t": folder.path("run"),
    "%H": "web-1",
  };
  return {
    write: (name: string, content: string) => folder.write(`etc/${name}`, content),
    start: (name: string, values = {}) =>
      network.start(execLines(name, "ExecStart", { ...paths, ...values })[0]),
    /** Runs the server's lines for a step until one fails, and gives what that one said. */
    async failureOf(step: string, values = {}): Promise<string | undefined> {
      for (const line of execLines("server", step, { ...paths, ...values })) {
        const { code, stderr } = await network.run(line);
        if (code !== 0) return stderr.join("\n");
      }
    },
    async [Symbol.asyncDispose]() {
      await network[Symbol.asyncDispose]();
      folder[Symbol.dispose]();
    },
  };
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
  await using units = await installation();
  assertEquals(await units.failureOf("ExecStartPre"), undefined);
  await using server = units.start("server");
  await server.stdout.find((line) => line.includes("Listening"));
  const settings = { SERVERS: "localhost", ALLOW_NET: "localhost,127.0.0.0/8" };
  await using client = units.start("client", settings);
  await server.stdout.find((line) => line.endsWith("web-1 (127.0.0.1) is new"));
  assertEquals([await client.stop(), client.stderr.items, server.stderr.items], [0, [], []]);

  units.write("hosts", "web-[1:3]");
  assertEquals(await units.failureOf("ExecReload", { MAINPID: server.child.pid }), undefined);
  await server.stderr.find((line) => line.endsWith("again: 3 hosts"));
  await server.stderr.find((line) => line.endsWith("again: 1 key"));
  assertEquals([await server.stop(), server.stderr.items.length], [0, 2]);
});

Deno.test("a bad list fails a reload and a start with the cause, and new keys still count", async () => {
  await using units = await installation();
  await units.failureOf("ExecStartPre");
  await using server = units.start("server");
  await server.stdout.find((line) => line.includes("Listening"));
  units.write("hosts", "web-1\nweb 2");
  units.write("keys", `${KEY}\n${"b".repeat(32)}`);
  for (const step of ["ExecReload", "ExecStartPre"]) {
    const failure = await units.failureOf(step, { MAINPID: server.child.pid });
    assertMatch(failure ?? "", /line 2: "web 2" is not one host/);
  }
  await server.stderr.find((line) => line.endsWith("again: 2 keys"));
  assertEquals(await server.stop(), 0);
});

Deno.test("a reload straight after a start waits until the monitor can take it", async () => {
  await using units = await installation();
  await units.failureOf("ExecStartPre");
  await using server = units.start("server");
  const main = { MAINPID: server.child.pid };
  for (const step of ["ExecStartPost", "ExecReload"]) {
    assertEquals(await units.failureOf(step, main), undefined);
  }
  await server.stdout.find((line) => line.includes("Listening"));
  assertEquals(await server.stop(), 0);
  assertMatch(await units.failureOf("ExecStartPost", main) ?? "", /No such process/);
});
