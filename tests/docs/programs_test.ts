/** The manual's programs, run as its text says. */

import { assertEquals, assertMatch, assertNotEquals } from "@std/assert";
import { ENV, outputOf } from "../interop/programs.ts";
import {
  decode,
  encode,
  exists,
  freePort,
  isRunning,
  onLinux,
  tempFolder,
  until,
} from "../support/basics.ts";
import { connect, datagramClient, exchange } from "../support/clients.ts";
import { childrenOf } from "../support/forking.ts";
import { run, serving } from "../support/program.ts";
import { CONCURRENT, MODES, named, testEach } from "../support/servers.ts";
import { blocksOf } from "./pages.ts";

/** The files of the guide, each named by its first line. */
function guide(mode = "Async"): Record<string, string> {
  const files = blocksOf("guide.md").filter((code) => code.startsWith("// "));
  return Object.fromEntries(files.map((code) => [
    code.match(/\w+\.ts/)![0],
    code.replaceAll("AsyncTCPServer", `${mode}TCPServer`),
  ]));
}

/** Runs a program on a free port in place of its own, until it answers there. */
async function start(source: string, options: Parameters<typeof run>[1]) {
  const address = { transport: "tcp", hostname: "127.0.0.1", port: freePort() };
  const program = run(source.replace(/(?<="localhost", )\d+/, `${address.port}`), options);
  await until(() => program.output.stderr || exchange(address).then(() => true, () => false));
  return { ...program, address };
}

/** A program that serves the handler under a heading. */
function served(page: string, heading: string, server: string, options = {}) {
  const [code] = blocksOf(page, heading);
  return `${code}; const Handler = ${code.match(/class (\w+)/)![1]}; ${serving(server, options)}`;
}

Deno.test("the guide's first server greets", async () => {
  await using program = await start(guide()["hello.ts"], { flags: ["-N"] });
  assertEquals(await exchange(program.address, "you\r\n"), "What is your name?\nHello, you\n");
});

for (const [mode, flag] of [["Async", "-N"], ["Threading", "-NR"]]) {
  Deno.test(`${mode}: the guide's poll counts, drops a long line, and stops with a client attached`, async () => {
    const files = guide(mode);
    await using program = await start(files["main.ts"], {
      flags: [flag],
      files: { "app/votes.ts": files["votes.ts"] },
    });
    assertEquals(
      await exchange(program.address, "tea\nbeer\n"),
      "tea: 1\nVote for tea or coffee\n",
    );
    assertEquals(await exchange(program.address, "x".repeat(101)), "");
    using idle = await connect(program.address);
    assertEquals(await idle.ask("tea"), "tea: 2");
    program.child.kill("SIGINT");
    const { code, stderr } = await program.ended;
    assertMatch(stderr, /^Dropped a request .*maxReadSize.*\n$/);
    assertEquals(code, 0);
  });

  Deno.test(`${mode}: the guide's files type-check, and its test and the recipe's pass`, async () => {
    using folder = tempFolder();
    const files = { ...guide(mode), "pair_test.ts": blocksOf("recipes.md", "Test a handler")[0] };
    for (const [name, code] of Object.entries(files)) {
      Deno.writeTextFileSync(`${folder.path}/${name}`, code);
    }
    const options = { cwd: folder.path };
    await outputOf([Deno.execPath(), "check", ...Object.keys(files)], options);
    assertMatch(await outputOf([Deno.execPath(), "test", "-NR"], options), /2 passed/);
  });
}

Deno.test("the example of serveParallel echoes, and stops", onLinux, async () => {
  const [source] = blocksOf("modes.md", "One port");
  await using program = await start(source, { flags: ["-NR", "--unstable-net"] });
  assertEquals(await exchange(program.address, "a\n"), "a\n");
  program.child.kill("SIGINT");
  assertEquals(await program.ended, { code: 0, stdout: "", stderr: "" });
});

Deno.test("the login tells a slow client so, and does not hold up closing", async () => {
  const source = served("connections.md", "Timeouts", "AsyncTCPServer");
  await using hasty = run(source.replace("10_000", "50"));
  using slow = await connect(await hasty.address());
  assertEquals(await slow.rest(), "Too slow\n");
  await using program = run(source.replace("10_000", "3_600_000"));
  using idle = await connect(await program.address());
  assertEquals(await exchange(await program.address(), "me\nsecret\n"), "Hello, me\n");
  program.child.kill("SIGINT");
  await until(() => !isRunning(program.child.pid));
  assertEquals([await idle.rest(), (await program.ended).stderr], ["", ""]);
});

Deno.test("the second listener hands its data over", async () => {
  await using program = run(served("connections.md", "A second listener", "AsyncTCPServer"));
  const address = await program.address();
  using control = await connect(address);
  assertEquals(await exchange({ ...address, port: Number(await control.line()) }), "Here it is\n");
});

testEach(
  named(MODES),
  "a command serves the connection, and ends with the server",
  async (name) => {
    await using program = run(served("recipes.md", "Pipe a connection", name), {
      wrapper: ["env", `PATH=${ENV.PATH}`],
    });
    const address = await program.address();
    assertEquals(await exchange(address, "b\na\n"), "a\nb\n");
    using idle = await connect(address);
    const sorts = (pid: number): number[] =>
      Deno.readTextFileSync(`/proc/${pid}/comm`) === "sort\n"
        ? [pid]
        : childrenOf(pid).flatMap(sorts);
    let pid = 0;
    await until(() => Promise.try(() => pid = sorts(program.child.pid)[0]).catch(() => 0));
    program.child.kill("SIGINT");
    const { code, stderr } = await program.ended;
    assertEquals([await idle.rest(), code, stderr, exists(`/proc/${pid}`)], ["", 0, "", false]);
  },
);

testEach(
  named(CONCURRENT, ["UDP"]),
  "each transfer has a socket, which a silent client cannot keep",
  async (name) => {
    await using program = run(
      served("recipes.md", "Use a new UDP socket", name, { requestTimeout: 3 }),
    );
    const address = await program.address();
    using client = datagramClient(address);
    for (const answers of [true, false]) {
      await client.send("get");
      const [block, from] = await client.conn.receive() as [Uint8Array, Deno.NetAddr];
      assertEquals(decode(block), "block 1");
      assertNotEquals(from.port, address.port);
      if (answers) await client.conn.send(encode("got 1"), from);
      await until(() =>
        Promise.try(() => Deno.listenDatagram(from as never).close()).then(() => true, () => false)
      );
    }
    await until(() => program.output.stderr);
    assertMatch(program.output.stderr, /^Dropped a request .*timed out.*\n$/);
  },
);

Deno.test("a server goes on after it has dropped root", {
  ignore: onLinux.ignore || Deno.uid() !== 0,
}, async () => {
  await using program = await start(blocksOf("recipes.md", "Drop root")[0], { flags: ["-NS"] });
  assertEquals([await exchange(program.address), program.output.stderr], ["", ""]);
  assertMatch(
    Deno.readTextFileSync(`/proc/${program.child.pid}/status`),
    /^Uid:(\t65534){4}\nGid:(\t65534){4}$/m,
  );
});

Deno.test("a Unix socket has the recipe's mode", async () => {
  await using program = run(blocksOf("recipes.md", "Restrict")[0]);
  await until(() => exists(`${program.folder}/app.sock`));
  assertEquals(Deno.statSync(`${program.folder}/app.sock`).mode! & 0o777, 0o660);
});

Deno.test("the wrapper counts what rfile reads", async () => {
  await using program = run(`${blocksOf("recipes.md", "Count the bytes")[0]}
    class Read extends S.StreamRequestHandler { handle = () => this.rfile.line() }
    await using server = new Metered(["127.0.0.1", 0], Read);
    using client = await S.createConnection(server.serverAddress);
    await client.sendall("four\\n");
    await server.handleRequest();
    await client.recv(1);
    console.log(server.received);`);
  assertEquals((await program.ended).stdout, "5\n");
});

Deno.test("the polite handler tells each client why it is dropped", async () => {
  const source = served("errors.md", "Telling the client", "AsyncTCPServer");
  await using hasty = run(source.replace("= 60", "= 0.05"));
  using idle = await connect(await hasty.address());
  assertEquals(await idle.rest(), "You were idle for too long\n");
  await using program = run(source);
  assertEquals(await exchange(await program.address(), "x".repeat(101)), "That line is too long\n");
  using client = await connect(await program.address());
  await client.ask("a");
  program.child.kill("SIGINT");
  assertEquals([await client.rest(), (await program.ended).stderr], [
    "The server is closing\n",
    "",
  ]);
});
