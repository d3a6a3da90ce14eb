import { assert, assertEquals, assertMatch, assertRejects, assertThrows } from "@std/assert";
import {
  AsyncTCPServer,
  BaseRequestHandler,
  DatagramRequestHandler,
  StreamRequestHandler,
  TCPServer,
  UDPServer,
  UnixStreamServer,
} from "../../../mod.ts";
import { exists, freePort, onLinux, tempFolder } from "../../support/basics.ts";
import { connect, exchange } from "../../support/clients.ts";
import { Echo, echoFor, EchoPacket } from "../../support/handlers.ts";
import { EVALUATOR, run, serving } from "../../support/program.ts";
import { classNamed, LOOPBACK, named, serve, testEach } from "../../support/servers.ts";
import { certificate } from "../../support/tls.ts";

Deno.test("an address is a pair or an object, and comes out ready for Deno.connect", async () => {
  const forms = [LOOPBACK, ["localhost", 0], { hostname: "::1", port: 0 }, ["[::1]", 0]] as const;
  const seen = [];
  for (const form of forms) {
    await using server = new AsyncTCPServer(form, Echo);
    using conn = await Deno.connect(server.serverAddress);
    assertEquals(conn.remoteAddr, server.socket.addr);
    seen.push(`${server.addressFamily} ${server.serverAddress.hostname}`);
  }
  assertEquals(seen, ["inet 127.0.0.1", "inet 127.0.0.1", "inet6 ::1", "inet6 ::1"]);
});

Deno.test('"" is every interface of the class\'s family', async () => {
  class Six extends TCPServer {
    static override addressFamily = "inet6" as const;
  }
  await using four = new TCPServer(["", 0], Echo, false);
  await using six = new Six(["", 0], Echo, false);
  assertEquals([four.serverAddress.hostname, six.serverAddress.hostname], ["0.0.0.0", "::"]);
});

Deno.test("an IPv4 client of an IPv6 socket shows as IPv4, and gets its reply", async () => {
  class Who extends StreamRequestHandler {
    override handle = () => this.wfile.write(this.clientAddress.hostname);
  }
  class WhoSent extends DatagramRequestHandler {
    override handle = () => this.wfile.write(this.clientAddress.hostname);
  }
  // This meets IPv4 clients just as "::" does, and stays on loopback.
  const at = ["::ffff:127.0.0.1", 0] as const;
  await using tcp = new TCPServer(at, Who);
  await using udp = new UDPServer(at, WhoSent);
  for (const server of [tcp, udp]) {
    server.serveForever();
    assertEquals(await exchange({ ...server.serverAddress, hostname: "127.0.0.1" }), "127.0.0.1");
  }
});

Deno.test("a bad address or port is named", () => {
  const cases = [
    ["localhost:80", '"localhost:80"'],
    [["localhost", 65536], "65536 as a port"],
    [["localhost", -1], "-1 as a port"],
    [["localhost", 1.5], "1.5 as a port"],
    [["localhost", "80"], '"80" as a port'],
    [[80, "localhost"], '[ 80, "localhost" ]'],
    [{ host: "localhost", port: 80 }, 'host: "localhost"'],
    [null, "null"],
  ] as const;
  for (const [address, text] of cases) {
    assertThrows(() => new TCPServer(address as never, Echo), Error, text);
  }
  assertThrows(() => new UnixStreamServer(LOOPBACK as never, Echo), TypeError, "must be a path");
  assertThrows(() => new UnixStreamServer("/no/such/dir", Echo), Error, '"/no/such/dir"');
});

// In a program of its own, where nothing else opens or closes a descriptor.
Deno.test("a thousand failed binds leak no descriptor", onLinux, async () => {
  await using program = run(`
    class Sulky extends S.TCPServer {
      serverActivate() {
        throw new Error("not today");
      }
    }
    const count = () => [...Deno.readDirSync("/proc/self/fd")].length;
    await using taken = new S.TCPServer(["127.0.0.1", 0], S.BaseRequestHandler);
    const [before, causes] = [count(), new Set()];
    for (let i = 0; i < 1000; i++) {
      for (const [Server, port] of [[S.TCPServer, taken.serverAddress.port], [Sulky, 0]]) {
        try {
          new Server(["127.0.0.1", port], S.BaseRequestHandler);
        } catch (error) {
          causes.add(error.name + " " + error.message.replace(":" + port, ":PORT").slice(0, 26));
        }
      }
    }
    console.log(JSON.stringify([count() <= before, ...causes]));`);
  assertEquals(JSON.parse((await program.ended).stdout), [
    true,
    "AddrInUse Cannot bind 127.0.0.1:PORT",
    "Error not today",
  ]);
});

Deno.test("without bindAndActivate, the program binds when it is ready", async () => {
  for (const options of [false, { bindAndActivate: false }]) {
    await using server = new TCPServer(LOOPBACK, Echo, options);
    await assertRejects(() => server.serveForever(), Error, "serverBind()");
    server.requestQueueSize = 16;
    server.serverBind();
    server.serverActivate();
    assertThrows(() => server.serverBind(), Error, "already bound");
    server.serveForever();
    assertEquals(await exchange(server.serverAddress, "a"), "a");
  }
});

Deno.test("an async serverBind is refused", () => {
  class Late extends TCPServer {
    override async serverBind() {
      await Promise.resolve();
    }
  }
  assertThrows(() => new Late(LOOPBACK, Echo), TypeError, "must not be async");
});

Deno.test("a restart binds the same port while old connections wind down", async () => {
  await using s = serve("TCPServer", BaseRequestHandler);
  using client = await connect(s.address);
  await client.rest();
  await s.server.serverClose();
  await using again = new TCPServer(s.address, Echo);
  assertEquals(again.serverAddress, s.address);
});

const UNIX = named([""], ["UnixStream", "UnixDatagram"]);

testEach(UNIX, "a live socket is an error, and after kill -9 it is replaced", async (name) => {
  using folder = tempFolder();
  const path = `${folder.path}/s`;
  const source = `const Handler = S.BaseRequestHandler;${serving(name, {}, path)}`;
  await using program = run(source);
  await program.address();
  const open = (kind: string) => new (classNamed(kind))(path as never, echoFor(kind) as never);
  const { ino } = Deno.lstatSync(path);
  for (const rival of UNIX) assertThrows(() => open(rival), Deno.errors.AddrInUse, "is listening");
  assertEquals(Deno.lstatSync(path).ino, ino);

  program.child.kill("SIGKILL");
  await program.ended;
  assert(exists(path));
  await using server = open(name);
  server.serveForever();
  assertEquals(await exchange(server.serverAddress, "a"), "a");
  await server.serverClose();
  assert(!exists(path));
});

testEach(UNIX, "any other file at the path is an error, and stays", async (name) => {
  using folder = tempFolder();
  await Deno.writeTextFile(`${folder.path}/file`, "mine");
  await Deno.symlink("missing", `${folder.path}/link`);
  for (const path of [`${folder.path}/file`, `${folder.path}/link`]) {
    const open = () => new (classNamed(name))(path as never, echoFor(name) as never);
    assertThrows(open, Error, "not a socket");
    assert(exists(path));
  }
  assertEquals(await Deno.readTextFile(`${folder.path}/file`), "mine");
});

Deno.test("without --unstable-net, datagrams and allowReusePort name the flag", async () => {
  await using program = run(
    `const at = ["127.0.0.1", 0], H = S.BaseRequestHandler;
    for (const open of [
      () => new S.UDPServer(at, H),
      () => new S.UnixDatagramServer("s", H),
      () => new S.TCPServer(at, H, { allowReusePort: true }),
    ]) try { open() } catch (error) { console.log(error.message) }`,
    { flags: ["-A"] },
  );
  const { code, stdout } = await program.ended;
  assertEquals([code, stdout.match(/--unstable-net/g)?.length], [0, 3]);
});

Deno.test("allowReusePort lets one process restart while another serves", onLinux, async () => {
  const start = (port: number) =>
    run(EVALUATOR + serving("AsyncTCPServer", { allowReusePort: true }, ["127.0.0.1", port]));
  await using first = start(0);
  const address = await first.address();
  // The kernel picks by a hash. In 60 tries it misses one of two with a chance of 2 ** -59.
  async function assertServedBy(...programs: { child: { pid: number } }[]) {
    const pids = new Set();
    for (let i = 0; i < 60; i++) pids.add(Number(await exchange(address, "Deno.pid")));
    assertEquals(pids, new Set(programs.map(({ child }) => child.pid)));
  }
  await using second = start(address.port);
  await second.address();
  await assertServedBy(first, second);
  first.child.kill("SIGINT");
  await first.ended;
  await assertServedBy(second);
  await using third = start(address.port);
  await third.address();
  await assertServedBy(second, third);
  const error = assertThrows(() => new UDPServer(LOOPBACK, EchoPacket, { allowReusePort: true }));
  assertMatch(String(error), /only for TCP/);
});

testEach(UNIX, "it needs permission for its own path and no more", async (name) => {
  using folder = tempFolder();
  const path = `${folder.path}/s`;
  const flags = [`-R=${path}`, `-W=${path}`, `-N=unix:${path}`, "--unstable-net"];
  const source = `const Handler = S.BaseRequestHandler;${serving(name, {}, path)}`;
  // The second run finds the file that the first one left.
  for (const signal of ["SIGKILL", "SIGINT"] as const) {
    await using program = run(source, { flags });
    await program.address();
    program.child.kill(signal);
    assertEquals([(await program.ended).stderr, exists(path)], ["", signal === "SIGKILL"]);
  }
});

Deno.test("the tls option names a key of a kind that Deno cannot use", () => {
  for (const [name, kind] of [["ed448", "ed448"], ["rsa_1024", "RSA of 1024 bits"]]) {
    const make = () => new TCPServer(LOOPBACK, Echo, { tls: certificate(name) });
    assertThrows(make, TypeError, `kind of key (${kind})`);
  }
});

Deno.test("localhost binds and connects with permission for 127.0.0.1 and one port", async () => {
  const port = freePort();
  const source = `
    await using server = new S.TCPServer(["localhost", ${port}], S.BaseRequestHandler);
    (await S.createConnection(["localhost", ${port}])).abort();
    console.log(server.serverAddress.hostname);`;
  await using program = run(source, { flags: [`--allow-net=127.0.0.1:${port}`] });
  assertEquals(await program.ended, { code: 0, stdout: "127.0.0.1\n", stderr: "" });
});

Deno.test("asking for the socket before the bind says what to call first", async () => {
  await using server = new TCPServer(LOOPBACK, Echo, { bindAndActivate: false });
  assertThrows(
    () => server.socket,
    Deno.errors.BadResource,
    "Cannot use the socket: the server is not bound. Call serverBind()",
  );
});
