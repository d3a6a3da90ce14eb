import { assert, assertEquals, assertInstanceOf, assertMatch, assertThrows } from "@std/assert";
import { StreamRequestHandler, type StreamSocket } from "../../../mod.ts";
import { isRunning, MiB, tempFolder, until } from "../../support/basics.ts";
import { connect, connectTls, exchange } from "../../support/clients.ts";
import { Echo } from "../../support/handlers.ts";
import { bind, classNamed, MODES, named, serve, testEach } from "../../support/servers.ts";
import { TLS } from "../../support/tls.ts";
import { counting } from "../../support/wrapper.ts";

/** While Deno collects coverage, a Worker takes half a second over its first request. */
const SECONDS = Deno.env.has("DENO_COVERAGE_DIR") ? 2 : 0.5;

const forever = () => new Promise<void>(() => {});

export class Wayward extends StreamRequestHandler {
  override async handle() {
    const order = await this.rfile.line();
    await this.wfile.write(`${Deno.pid}\n`);
    if (order === "hang") await forever();
    if (order === "spin") { while (true); }
    if (order === "flood") this.wfile.write(new Uint8Array(64 * MiB)), this.request.close();
    if (order === "stumble") {
      await this.rfile.read().catch(() => Promise.reject(new Error("a bug")));
    }
    if (!order?.startsWith("drip ")) return;
    const error = await this.rfile.read().catch((error) => error);
    Deno.mkdirSync(`${order.slice(5)}/${error.name} ${this.signal.reason?.name}`);
  }
}

/** Serves one at a time, so a slot that never came back would show. */
function strict(name: string, options = {}, Handler: object = Wayward) {
  let closed = 0;
  class Strict extends classNamed(name) {
    override closeRequest(request: never) {
      closed++;
      return super.closeRequest(request);
    }
  }
  const one = /^(Async|Threading|Forking)/.test(name) && { maxConcurrency: 1 };
  const s = serve(Strict, Handler, { requestTimeout: SECONDS, ...one, ...options });
  return {
    ...s,
    /** The request ended once, with one `TimedOut` and one line, and the next is served. */
    async check() {
      assertInstanceOf(await s.firstError(), Deno.errors.TimedOut);
      await until(() => closed > 0);
      assertEquals([s.errors.length, closed, s.log.warnings.length], [1, 1, 1]);
      assert(s.log.warnings[0].endsWith(`Cannot finish the request: timed out after ${SECONDS} s`));
      s.server.requestTimeout = null;
    },
  };
}

const LINKS = [...named(MODES, ["TCP", "UnixStream"]), ...named(MODES).map((n) => `${n} TLS`)];

testEach(LINKS, "a client that drips is cut off, and the handler is told", async (label) => {
  const [name, tls] = label.split(" ");
  await using s = strict(name, tls && { tls: TLS });
  using folder = tempFolder();
  const reports = () => [...Deno.readDirSync(folder.path)].map(({ name }) => name);
  // A child has 250 ms to react. Blocking the server meanwhile keeps it from killing a slow one.
  function blockUntilReported() {
    const cell = new Int32Array(new SharedArrayBuffer(4));
    for (let i = 0; i < 3000 && reports().length === 0; i++) Atomics.wait(cell, 0, 0, 10);
  }
  s.server.verifyRequest = (request) => {
    const { closed } = request.readable.getReader();
    if (name.startsWith("Forking")) closed.catch(() => setImmediate(blockUntilReported));
    return true;
  };
  using client = await (tls ? connectTls : connect)(s.address);
  await client.ask(`drip ${folder.path}`);
  await until(() => client.send("a").then(() => s.errors.length > 0, () => true));
  await s.check();
  await until(() => reports().length > 0);
  assertEquals([reports(), s.log.errors], [["TimedOut TimedOut"], []]);
});

for (const [order, who] of [["hang", "handler never ends"], ["flood", "client never reads"]]) {
  testEach(named(MODES), `a request whose ${who} gives its slot back`, async (name) => {
    await using s = strict(name);
    using client = await connect(s.address);
    await client.ask(order);
    await s.check();
    assertMatch(await exchange(s.address, "next\n"), /^\d+\n$/);
    assertEquals(s.log.errors, []);
  });
}

testEach(named(MODES.slice(0, 3)), "a bug on the way out is logged as well", async (name) => {
  await using s = strict(name);
  using client = await connect(s.address);
  await client.ask("stumble");
  await s.check();
  await until(() => s.log.errors.length > 0);
  assertMatch(s.log.errors.join(), /had timed out[^]*a bug/);
});

testEach(["as it is", "wrapped"], "a child in an endless loop is killed", async (kind) => {
  await using s = strict("ForkingTCPServer", { maxRequestsPerChild: 100 });
  const finish = s.server.finishRequest.bind(s.server);
  if (kind === "wrapped") s.server.finishRequest = (request, at) => finish(counting(request), at);
  using client = await connect(s.address);
  const pid = Number(await client.ask("spin"));
  await s.check();
  await until(() => !isRunning(pid));
  assert(Number(await exchange(s.address, "next\n")) > 0);
});

export class Blocker extends StreamRequestHandler {
  override async handle() {
    await this.wfile.write(`${Reflect.get(self, "name")}\n`);
    const cell = new Int32Array(new SharedArrayBuffer(4));
    if (await this.rfile.line() === "block") Atomics.wait(cell, 0, 0, 3000);
  }
}

Deno.test("a Worker that does not answer is given no further request", async () => {
  await using s = strict("ThreadingTCPServer", {}, Blocker);
  using client = await connect(s.address);
  assertEquals(await client.ask("block"), "Thread-1");
  await s.check();
  assertEquals(await exchange(s.address, "\n"), "Thread-2\n");
});

testEach(named(["", "Async"]), "it bounds a verifyRequest that waits for input", async (name) => {
  await using s = strict(name);
  s.server.verifyRequest = async (request: StreamSocket) => (await request.peek(1)).length > 0;
  using _silent = await connect(s.address);
  await s.check();
  assertMatch(await exchange(s.address, "next\n"), /^\d+\n$/);
});

Deno.test("requestTimeout is null by default, and refuses 0", async () => {
  await using s = bind("TCPServer", Echo);
  assertEquals(s.server.requestTimeout, null);
  assertThrows(() => s.server.requestTimeout = 0, RangeError, "0 as requestTimeout");
});
