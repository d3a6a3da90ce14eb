/** The monitor with no `--host`, in a network of its own. Needs `unshare`, `nsenter` and `ip`. */
import { assertEquals, assertStringIncludes } from "@std/assert";
import { command, finish, Server } from "../heartbeat/harness.ts";
import { besideProcess, inNamespace, sysctl } from "../support/namespace.ts";

async function start(setUp: string[], args: string[], permissions = ["-N"]): Promise<Server> {
  const line = command("server", ["--json", ...args], ["--no-prompt", ...permissions]);
  const server = new Server([...inNamespace(...setUp), ...line]);
  server.listening = JSON.parse(await server.stdout.find(() => true));
  return server;
}

const NARROW = ["--allow-net=[::]:43278,0.0.0.0:43278"];
const CASES = [
  { v6only: 0, args: [], permissions: ["-N"] },
  { v6only: 0, args: [], permissions: ["--allow-net=[::]:43278"] },
  { v6only: 1, args: [], permissions: ["-N"] },
  { v6only: 1, args: [], permissions: NARROW },
  { v6only: 1, args: ["--port", "0", "--threads", "1"], permissions: ["-NR", "--allow-ffi"] },
];

for (const { v6only, args, permissions } of CASES) {
  const flags = [...permissions, ...args].join(" ");
  Deno.test(`with bindv6only=${v6only}, it hears IPv4 and IPv6: ${flags}`, async () => {
    await using server = await start([sysctl("net.ipv6.bindv6only", v6only)], args, permissions);
    for (const host of ["127.0.0.1", "[::1]"]) {
      const client = command("client", [`${host}:${server.listening.port}`, "--once"]);
      await finish([...besideProcess(server.child.pid), ...client]);
      await server.event("new", host.replace(/[[\]]/g, ""));
    }
    assertEquals([await server.stop(), server.stderr.items], [0, []]);
  });
}

for (const host of ["0.0.0.0", "::"]) {
  Deno.test(`with bindv6only=1, a port that is taken on ${host} alone stops the start`, async () => {
    await using holder = await start([sysctl("net.ipv6.bindv6only", 1)], ["--host", host]);
    const { code, stderr } = await finish([
      ...besideProcess(holder.child.pid),
      ...command("server", []),
    ]);
    assertEquals(code, 1);
    assertStringIncludes(stderr.join(), "the port is taken");
  });
}

/** Overflows the queue of a monitor that is stopped meanwhile, until it has a warning. */
async function warningOfOverflow(server: Server): Promise<string> {
  const flood =
    `for i in {1..2000}; do echo PyHB; done > /dev/udp/127.0.0.1/${server.listening.port}`;
  for (let round = 0; round < 20 && server.stderr.items.length === 0; round++) {
    server.child.kill("SIGSTOP");
    await finish([...besideProcess(server.child.pid), "bash", "-c", flood]);
    server.child.kill("SIGCONT");
    await server.nextReport();
  }
  return server.stderr.items.join("\n");
}

const QUICK = ["--check-period", "0.3"];
const NO_IPV6_LOOPBACK = "ip address delete ::1/128 dev lo";

for (
  const [where, setUp, permissions] of [
    ["with a narrow permission", [], ["--allow-net=[::]:43278"]],
    ["on the second socket", [sysctl("net.ipv6.bindv6only", 1)], NARROW],
    ["where there is no ::1", [NO_IPV6_LOOPBACK], ["-N"]],
  ] as [string, string[], string[]][]
) {
  Deno.test(`on every interface, probes notice lost beats ${where}`, async () => {
    await using server = await start(setUp, QUICK, permissions);
    assertStringIncludes(await warningOfOverflow(server), "The monitor is losing beats");
  });
}

Deno.test("a busy monitor that may not probe itself says so", async () => {
  await using server = await start([], [...QUICK, "--port", "0"], ["--allow-net=[::]:0"]);
  assertStringIncludes(await warningOfOverflow(server), "Cannot tell whether beats are being lost");
});
