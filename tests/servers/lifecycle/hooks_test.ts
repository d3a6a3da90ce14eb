/** Starting, stopping and the hooks around a request. */

import { assert, assertEquals, assertMatch, assertRejects, assertThrows } from "@std/assert";
import {
  AsyncMixIn,
  BaseRequestHandler,
  BaseServer,
  select,
  StreamRequestHandler,
  type StreamSocket,
  TCPServer,
  ThreadingMixIn,
} from "../../../mod.ts";
import { onLinux, sleep, until } from "../../support/basics.ts";
import { connect, exchange } from "../../support/clients.ts";
import { Echo, echoFor } from "../../support/handlers.ts";
import { run } from "../../support/program.ts";
import {
  bind,
  CONCURRENT,
  LOOPBACK,
  MODES,
  named,
  recordingLogger,
  serve,
  testEach,
} from "../../support/servers.ts";

Deno.test("shutdown() before serveForever() is remembered, once", async () => {
  await using s = bind("TCPServer", Echo);
  await s.server.shutdown();
  await s.server.serveForever();
  const serving = s.server.serveForever();
  assertEquals(await exchange(s.address, "a"), "a");
  await s.server.shutdown();
  await serving;
});

Deno.test("a second shutdown() does not stop the next serveForever()", async () => {
  await using s = serve("TCPServer", Echo);
  await exchange(s.address);
  await s.server.shutdown();
  await s.server.shutdown();
  await s.serving;
  s.server.serveForever();
  assertEquals(await exchange(s.address, "a"), "a");
});

Deno.test("shutdown() needs no poll, and no request is taken after it", async () => {
  await using s = bind("AsyncTCPServer", Echo);
  let taken = 0;
  s.server.verifyRequest = () => ++taken > 0;
  const serving = s.server.serveForever(3600);
  await exchange(s.address);
  await s.server.shutdown();
  using late = await connect(s.address);
  await serving;
  await select([s.server]);
  assertEquals(taken, 1);
  s.server.serveForever();
  assertEquals(await late.ask("kept"), "kept");
});

Deno.test("a signal stops serveForever(), also one that has aborted already", async () => {
  await using s = bind("TCPServer", Echo);
  await s.server.serveForever({ signal: AbortSignal.abort() });
  const controller = new AbortController();
  const serving = s.server.serveForever({ signal: controller.signal, pollInterval: 3600 });
  assertEquals(await exchange(s.address, "a"), "a");
  controller.abort();
  await serving;
});

Deno.test("serving twice at once is refused, as are bad arguments", async () => {
  await using s = serve("TCPServer", Echo);
  await assertRejects(() => s.server.serveForever(), Error, "already running");
  await assertRejects(() => s.server.handleRequest(), Error, "already running");
  await assertRejects(() => s.server.serveForever(-1), RangeError, "-1 as pollInterval");
  const python = { poll_interval: 1 } as never;
  await assertRejects(() => s.server.serveForever(python), TypeError, '"pollInterval"');
  await assertRejects(
    () => s.server.serveForever(AbortSignal.abort() as never),
    TypeError,
    "signal",
  );
});

Deno.test("serviceActions() runs after each request, and after each idle interval", async () => {
  await using s = bind("TCPServer", Echo);
  let calls = 0;
  s.server.serviceActions = () => void calls++;
  const serving = s.server.serveForever(3600);
  for (let i = 0; i < 3; i++) await exchange(s.address);
  await s.server.shutdown();
  await serving;
  await until(() => calls >= 3);
  assertEquals(calls, 3);
  s.server.serveForever({ pollInterval: 0.001 });
  await until(() => calls > 10);
});

Deno.test("a plain server handles one request at a time", async () => {
  await using s = serve("TCPServer", Echo);
  using first = await connect(s.address);
  await first.ask("a");
  let served = false;
  const second = exchange(s.address, "b").then(() => served = true);
  for (let i = 0; i < 20; i++) await first.ask("a");
  assert(!served);
  await first.conn.closeWrite();
  await second;
});

testEach(named(CONCURRENT), "at its limit it takes no request until one ends", async (name) => {
  const limit = name.startsWith("Forking") ? { maxChildren: 2 } : { maxConcurrency: 2 };
  await using s = serve(name, Echo, limit);
  let taken = 0;
  s.server.verifyRequest = () => ++taken > 0;
  using a = await connect(s.address);
  using b = await connect(s.address);
  using c = await connect(s.address);
  for (let i = 0; i < 20; i++) assertEquals([await a.ask("a"), await b.ask("b")], ["a", "b"]);
  assertEquals(taken, 2);
  await a.conn.closeWrite();
  assertEquals(await c.ask("c"), "c");
});

testEach(named(MODES), "a hook that throws is logged, and its request closed", async (name) => {
  await using s = serve(name, Echo);
  const hooks = ["get", "verify", "process", "finish", "shutdown", "close"];
  for (const hook of [...hooks.map((step) => `${step}Request`), "serviceActions"]) {
    const original = Reflect.get(s.server, hook);
    Reflect.set(s.server, hook, async () => {
      Reflect.set(s.server, hook, original);
      if (hook === "getRequest") await s.server.getRequest();
      throw new Error(`broken ${hook}`);
    });
    await exchange(s.address);
    await until(() => s.log.errors.some((message) => message.includes(`broken ${hook}`)));
  }
  assertEquals(await exchange(s.address, "a"), "a");
  assertEquals(s.log.errors.length, 7);
});

testEach(named(MODES), "when handleError itself throws, both errors are logged", async (name) => {
  await using s = serve(name, Echo);
  s.server.finishRequest = () => Promise.reject(new Error("first"));
  s.server.handleError = () => Promise.reject(new Error("second"));
  assertEquals(await exchange(s.address, "a"), "");
  assertMatch(s.log.errors.join(), /first[^]*second/);
});

testEach(named(MODES), "what a hook has read ahead still reaches the handler", async (name) => {
  await using s = serve(name, Echo);
  s.server.verifyRequest = async (request) => (await request.recv(1))[0] === "!".charCodeAt(0);
  assertEquals(await exchange(s.address, "!one\ntwo"), "one\ntwo");
});

Deno.test("a client's text cannot forge a log line or drive the terminal", async () => {
  class Quote extends StreamRequestHandler {
    override async handle() {
      throw new Error(new TextDecoder().decode(await this.rfile.read()));
    }
  }
  await using s = serve("TCPServer", Quote);
  await exchange(s.address, "\x1b[2J\r\nError in a request from 10.0.0.1");
  const [, ...rest] = s.log.errors[0].split("\n");
  assert(rest.every((line) => line.startsWith("  ")));
  assertMatch(rest[0], /Error: \\x1b\[2J\\x0d$/);
});

class Jobs extends BaseServer<number, string> {
  next = 0;
  results: number[] = [];
  override getRequest(): [number, string] {
    return [this.next++, "queue"];
  }
  record(result: number) {
    if (this.results.push(result) === 5) this.shutdown();
  }
}

export class Square extends BaseRequestHandler<number> {
  override async handle() {
    await this.server.call("record", this.request ** 2);
  }
}

for (const Server of [Jobs, AsyncMixIn(Jobs), ThreadingMixIn(Jobs)]) {
  Deno.test(`${Server.name}: a server with no socket serves a queue`, async () => {
    await using server = new Server("", Square);
    if ("maxConcurrency" in server) server.maxConcurrency = 1;
    await server.serveForever();
    assertEquals(server.results.slice(0, 5), [0, 1, 4, 9, 16]);
  });
}

Deno.test("a queue that is never empty does not starve timers", async () => {
  await using server = new Jobs("", BaseRequestHandler);
  sleep(0.001).then(() => server.shutdown());
  await server.serveForever();
  assert(server.next > 0);
});

Deno.test("a job that comes after a time-out is kept, and after closing is closed", async () => {
  let job = Promise.withResolvers<[number, string]>();
  const closed: number[] = [];
  class Slow extends BaseServer<number, string> {
    override getRequest = () => job.promise;
    override closeRequest = (request: number) => void closed.push(request);
  }
  const server = new Slow("", BaseRequestHandler, { timeout: 0 });
  await server.handleRequest();
  job.resolve([1, ""]);
  job = Promise.withResolvers();
  await server.handleRequest();
  await server.handleRequest();
  await server.serverClose();
  job.resolve([2, ""]);
  await until(() => closed.length === 2);
  assertEquals(closed, [1, 2]);
});

Deno.test("a mix-in keeps the finishRequest and the settings of its base", async () => {
  class Base extends TCPServer {
    static maxThreads = 1;
    override async finishRequest(request: StreamSocket, clientAddress: never) {
      await request.sendall("<");
      await super.finishRequest(request, clientAddress);
      await request.sendall(">");
    }
  }
  await using s = serve(ThreadingMixIn(Base), Echo);
  assertEquals(await exchange(s.address, "a"), "<a>");
  assertEquals(Reflect.get(s.server, "maxThreads"), 1);
  assertThrows(() => AsyncMixIn(Echo as never), TypeError, "must be a server class");
});

Deno.test("call() refuses a name that is no method", async () => {
  await using server = new TCPServer(LOOPBACK, Echo, { logger: recordingLogger() });
  for (const name of ["missing", "timeout", "constructor"]) {
    await assertRejects(() => server.call(name), TypeError, `"${name}"`);
  }
});

const TRANSPORTS = named([""], ["TCP", "UDP", "UnixStream", "UnixDatagram"]);

Deno.test("select() gives the servers that have a request waiting", async () => {
  await using stack = new AsyncDisposableStack();
  const all = TRANSPORTS.map((name) => stack.use(bind(name, echoFor(name))));
  const servers = all.map((s) => s.server);
  assertEquals(await select(servers, 0.01), []);
  for (const s of all) {
    const reply = exchange(s.address, "a");
    const ready = await select(servers);
    assert(ready.length === 1 && ready[0] === s.server);
    await s.server.handleRequest();
    assertEquals(await reply, "a");
  }
  const waiting = select(servers);
  await servers[0].serverClose();
  assertEquals(await waiting, []);
});

Deno.test("fileno() is the socket's real descriptor", onLinux, async () => {
  for (const name of TRANSPORTS) {
    await using s = bind(name, echoFor(name));
    const path = `/proc/self/fd/${s.server.fileno()}`;
    const socket = Deno.readLinkSync(path);
    assertMatch(socket, /^socket:/);
    await s.server.serverClose();
    assert(await Deno.readLink(path).catch(() => "") !== socket);
  }
  await using six = new TCPServer(["::1", 0], Echo);
  await using four = new TCPServer(["127.0.0.1", six.serverAddress.port], Echo);
  assert(six.fileno() !== four.fileno());
});

Deno.test("without permission, fileno() points to select()", async () => {
  const source = `new S.TCPServer(["127.0.0.1", 0], S.BaseRequestHandler).fileno()`;
  await using program = run(source, { flags: ["-N"] });
  assertMatch((await program.ended).stderr, /NotSupported: .*select\(\)/);
});

Deno.test("a BaseServer with no getRequest refuses to serve", async () => {
  await using server = new BaseServer(null, BaseRequestHandler<unknown>);
  await assertRejects(() => server.serveForever(), TypeError, "has no getRequest()");
});

Deno.test("shutdown() is remembered while a request from earlier serving runs on", async () => {
  await using s = serve("TCPServer", Echo);
  using idle = await connect(s.address);
  await idle.ask("a");
  await s.server.shutdown();
  await s.serving;
  await s.server.shutdown();
  await s.server.serveForever();
  assertEquals(await idle.ask("b"), "b");
});

Deno.test("an error in handleTimeout() is logged, and the next request is served", async () => {
  await using s = bind("TCPServer", Echo, { timeout: 0.001 });
  s.server.handleTimeout = () => Promise.reject(new Error("boom"));
  await s.server.handleRequest();
  assertEquals([s.errors, s.log.errors.length], [[], 1]);
  assertMatch(s.log.errors[0], /^Error in handleTimeout\(\)[^]*boom/);
  s.server.timeout = null;
  const [reply] = await Promise.all([exchange(s.address, "next"), s.server.handleRequest()]);
  assertEquals(reply, "next");
});

Deno.test("serveForever() refuses a controller in place of its signal", async () => {
  await using s = bind("TCPServer", Echo);
  const serving = s.server.serveForever({ signal: new AbortController() as never });
  await assertRejects(() => serving, TypeError, "pass { signal: anAbortSignal }");
});
