/** A socket's error that nothing awaits neither ends the program nor goes unseen. */

import { assertEquals, assertMatch } from "@std/assert";
import { connect } from "../../support/clients.ts";
import { run } from "../../support/program.ts";
import { MODES, named, testEach } from "../../support/servers.ts";

/** A program whose `server` logs to standard output. `main` runs while it serves. */
const program = (name: string, handle: string, main = "") => `
  export const clients = [];
  export class Handler extends S.StreamRequestHandler {
    async handle() { ${handle} }
  }
  export const pause = () => new Promise((resolve) => setTimeout(resolve, 5));
  if (import.meta.main) {
    const log = (level) => (message) => console.log(level, message);
    const logger = { warn: log("WARN"), error: log("ERROR") };
    const server = new S.${name}(["127.0.0.1", 0], Handler, { logger, closeTimeout: 0 });
    console.log(JSON.stringify(server.serverAddress));
    server.serveForever();
    ${main}
  }`;

testEach(named(MODES), "a read that is left running logs to the server's logger", async (name) => {
  await using p = run(program(
    name,
    `this.request.recv(1).catch((cause) => Promise.reject(new Error("rethrown", { cause })));
    const [other] = S.socketpair();
    other.settimeout(0);
    other.recv(1);
    await other.peek(1).catch(() => {});`,
  ));
  using _client = await connect(await p.address());
  await p.waitFor(/^WARN Nothing awaited this: Cannot read: timed out/m);
  await p.waitFor(/^ERROR Nothing awaited this:\n {2}Error: rethrown/m);
  assertEquals(p.output.stderr, "");
});

testEach(named(["", "Async"]), "a handler may leave a read after closeTimeout", async (name) => {
  await using p = run(program(
    name,
    `await new Promise((resolve) => clients.push(resolve));
    this.request.recv(1);`,
    `while (clients.length === 0) await pause();
    await server.serverClose();
    await pause();
    clients[0]();
    await pause();
    console.log("went on");`,
  ));
  using _client = await connect(await p.address());
  const { code, stdout, stderr } = await p.ended;
  assertEquals([code, stderr], [0, ""]);
  assertMatch(stdout, /went on/);
});

const WAIT = "await new Promise(() => clients.push(this.request));";
const LOOPS = {
  write: "await client.sendall('tick');",
  read: "{ await client.sendall('tick'); await client.recv(1); }",
};

for (const [kind, step] of Object.entries(LOOPS)) {
  const loop = `for (;; await pause()) for (const client of clients) ${step}`;
  const places = { "at the top level": loop, "in a task": `(async () => { ${loop} })();` };
  for (const [place, main] of Object.entries(places)) {
    Deno.test(`a hang-up that stops a ${kind} loop ${place} is logged with its stack`, async () => {
      await using p = run(program("AsyncTCPServer", WAIT, main));
      using client = await connect(await p.address());
      // A client that closes with input unread resets the connection.
      await client.conn.read(new Uint8Array(1));
      client.conn.close();
      await p.waitFor(/^ERROR Nothing awaited this:\n {2}(BrokenPipe|ConnectionReset).*\n +at /m);
    });
  }
}

Deno.test("a stream's read that a handler left is not logged when the main module aborts", async () => {
  await using p = run(program(
    "AsyncTCPServer",
    `this.request.readable.getReader().read(); ${WAIT}`,
    `while (clients.length === 0) await pause();
    clients[0].abort();
    await pause();
    Deno.exit();`,
  ));
  using _client = await connect(await p.address());
  const { code, stdout, stderr } = await p.ended;
  assertEquals([code, stderr, stdout.includes("Nothing awaited")], [0, "", false]);
});
