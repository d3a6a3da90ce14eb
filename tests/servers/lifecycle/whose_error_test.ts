/** Whose failure it is, when a handler uses a connection that is not its own. */

import { assertEquals, assertInstanceOf, assertMatch, assertStringIncludes } from "@std/assert";
import { createConnection, select, StreamRequestHandler, type StreamSocket } from "../../../mod.ts";
import { MiB, until } from "../../support/basics.ts";
import { connect, exchange } from "../../support/clients.ts";
import { Echo } from "../../support/handlers.ts";
import { run, serving } from "../../support/program.ts";
import { classNamed, CONCURRENT, MODES, named, serve, testEach } from "../../support/servers.ts";
import { counting } from "../../support/wrapper.ts";

export class Talker extends StreamRequestHandler {
  override async handle() {
    const order = await this.rfile.line();
    await this.wfile.write("heard\n");
    if (order === "talk") await this.server.call("tellFirst");
    else await new Promise((resolve) => this.signal.onabort = resolve);
  }
}

for (const trouble of ["resets", "stops reading"]) {
  testEach(named(CONCURRENT), `another client that ${trouble} is named in full`, async (name) => {
    class Room extends classNamed(name) {
      first?: StreamSocket;
      override verifyRequest(request: StreamSocket) {
        this.first ??= request;
        return true;
      }
      async tellFirst() {
        if (trouble !== "resets") this.first!.settimeout(0.05);
        while (true) await this.first!.sendall(new Uint8Array(MiB));
      }
    }
    await using s = serve(Room, Talker);
    using listener = await connect(s.address);
    await listener.ask("listen");
    const { port } = listener.conn.localAddr as Deno.NetAddr;
    if (trouble === "resets") listener.conn.close();
    await exchange(s.address, "talk\n");
    const error = await s.firstError();
    assertStringIncludes(error.message, `(connection with 127.0.0.1:${port})`);
    assertEquals(error.name === "TimedOut", trouble !== "resets");
    assertEquals([s.log.errors.length, s.log.warnings], [1, []]);
    assertStringIncludes(s.log.errors[0], error.message);
  });
}

export class Dialler extends StreamRequestHandler {
  override async handle() {
    const port = Number(await this.rfile.line());
    using other = await createConnection(["127.0.0.1", port]);
    other.settimeout(0.01);
    await other.recv(1);
  }
}

testEach(named(MODES), "an outgoing connection's time-out is not the client's", async (name) => {
  await using silent = serve("AsyncTCPServer", Echo);
  await using s = serve(name, Dialler);
  await exchange(s.address, `${silent.address.port}\n`);
  assertInstanceOf(await s.firstError(), Deno.errors.TimedOut);
  assertEquals(s.log.warnings, []);
  assertStringIncludes(s.log.errors[0], `(connection with 127.0.0.1:${silent.address.port})`);
});

testEach(
  named(MODES),
  "a close() by the server does not pass for the end of input",
  async (name) => {
    await using s = serve(name, Echo);
    const requests: StreamSocket[] = [];
    s.server.verifyRequest = (request) => requests.push(request) > 0;
    using client = await connect(s.address);
    await client.send("whole\nhalf");
    assertEquals(await client.line(), "whole");
    requests[0].close();
    assertMatch((await s.firstError()).message, /close\(\) was called before input ended/);
    assertEquals([await client.rest(), s.log.errors, s.log.warnings], ["", [], []]);
  },
);

testEach(
  named(MODES),
  "a client's fault that nothing awaits is one line, and no crash",
  async (name) => {
    const handler = `
    export class Handler extends S.StreamRequestHandler {
      static timeout = 0.01;
      async handle() {
        const watching = this.request.peek(1);
        watching.then(() => console.log("it has left"));
        await watching.catch(() => new Promise((resolve) => setTimeout(resolve, 10)));
        await this.wfile.write("alive\\n");
      }
    }`;
    await using program = run(handler + serving(name));
    using client = await connect(await program.address());
    assertEquals(await client.line(), "alive");
    await until(() => program.output.stderr);
    assertMatch(program.output.stderr, /^Nothing awaited this: Cannot read: timed out.*:\d+\)\n$/);
  },
);

testEach(named(MODES), "reads that are left running survive every way of ending", async (name) => {
  const handler = `
    export class Handler extends S.StreamRequestHandler {
      async handle() {
        const [mine] = S.socketpair();
        mine.recv(1).then(() => {});
        mine.close();
        this.request.peek(1, { signal: this.signal }).then(() => {});
        this.request.recv(1).catch((cause) => Promise.reject(new Error("rethrown", { cause })));
        await this.wfile.write("waiting\\n");
        await new Promise((resolve) => this.signal.onabort = resolve);
        this.wfile.write("bye\\n");
        this.request.close();
        await new Promise((resolve) => setTimeout(resolve, 20));
        console.log("survived");
      }
    }`;
  await using program = run(handler + serving(name));
  using client = await connect(await program.address());
  await client.line();
  program.child.kill("SIGINT");
  assertEquals(await client.rest(), "bye\n");
  const { code, stdout, stderr } = await program.ended;
  assertEquals([code, stdout.includes("survived")], [0, true]);
  assertMatch(stderr, /^Nothing awaited this:\n {2}Error: rethrown/);
});

export class Hurried extends StreamRequestHandler {
  override async handle() {
    const way = await this.rfile.line();
    const signal = AbortSignal.timeout(5);
    if (way === "late" || way === "elsewhere") await new Promise((done) => signal.onabort = done);
    if (way === "elsewhere") throw signal.reason;
    if (way === "select") await select([this.request], null, { signal });
    if (way === "lines") await this.rfile.lines({ signal }).next();
    await (way === "recv" ? this.request.recv(1, { signal }) : this.rfile.line({ signal }));
  }
}

for (const kind of ["a request", "a wrapper"]) {
  testEach(named(MODES), `a read of ${kind} whose signal times out is one line`, async (name) => {
    await using s = serve(name, Hurried);
    const take = s.server.getRequest.bind(s.server);
    s.server.getRequest = async () => {
      const [socket, from] = await take();
      return [kind === "a wrapper" ? counting(socket) : socket, from];
    };
    for (const way of ["line", "lines", "recv", "select", "late", "elsewhere"]) {
      using client = await connect(s.address);
      await client.send(`${way}\n`);
      await client.rest();
    }
    assertEquals([s.log.warnings.length, s.log.errors.length], [5, 1]);
    for (const line of s.log.warnings) assertMatch(line, /^Dropped a request from .*time/);
  });
}
