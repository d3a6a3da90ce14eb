import { assertEquals, assertLess, assertRejects } from "@std/assert";
import { createConnection, select, socketpair, StreamRequestHandler } from "../../mod.ts";
import { decode, sleep, until } from "../support/basics.ts";
import { connect, exchange } from "../support/clients.ts";
import { Echo } from "../support/handlers.ts";
import { run } from "../support/program.ts";
import { bind, MODES, named, serve, testEach } from "../support/servers.ts";
import { counting } from "../support/wrapper.ts";

export class Switchboard extends StreamRequestHandler {
  static override wbufsize = 1000;

  override async handle() {
    using upstream = await createConnection(["127.0.0.1", Number(await this.rfile.line())]);
    while (true) {
      for (const source of await select([this.request, upstream])) {
        if (source === upstream) await this.wfile.write(await upstream.recv(100));
        else if ((await source.peek(1)).length === 0) return;
        else await upstream.sendall(await this.rfile.readline());
      }
    }
  }
}

testEach(
  named(MODES),
  "it waits for a request and another connection, and counts buffered bytes",
  async (name) => {
    await using echo = serve("AsyncTCPServer", Echo);
    await using s = serve(name, Switchboard);
    using client = await connect(s.address);
    await client.send(`${echo.address.port}\none\ntwo\n`);
    assertEquals([await client.line(), await client.line(), await client.ask("three")], [
      "one",
      "two",
      "three",
    ]);
    await client.conn.closeWrite();
    assertEquals([await client.rest(), s.errors], ["", []]);
  },
);

Deno.test("connections, wrappers and servers mix, and nothing is taken", async () => {
  await using s = bind("TCPServer", Echo);
  const [[a, toA], [inner, toB]] = [socketpair(), socketpair()];
  const b = counting(inner);
  const sources = [a, b, s.server];
  const ready = async (timeout?: number) =>
    (await select(sources, timeout)).map((one) => sources.indexOf(one));
  assertEquals(await ready(0), []);
  await toB.sendall("b");
  assertEquals([await ready(), await ready(0), b.received], [[1], [1], 0]);
  assertEquals(decode(await b.recv(9)), "b");
  const reply = exchange(s.address, "c");
  assertEquals(await ready(), [2]);
  await toA.sendall("a");
  assertEquals(await ready(), [0, 2]);
  await s.server.handleRequest();
  assertEquals(await reply, "c");
  await assertRejects(() => select([s.server, 5 as never]), TypeError, "Cannot select 5");
});

Deno.test("a connection that has ended, failed or closed is ready, and its own timeout is not", async () => {
  const pairs = [socketpair(), socketpair(), socketpair(), socketpair()];
  const sockets = pairs.map(([socket]) => socket);
  pairs[0][1].close();
  pairs[1][1].abort();
  sockets[2].close();
  sockets[3].settimeout(0.001);
  assertEquals((await select(sockets)).map((one) => sockets.indexOf(one)), [0, 1, 2]);
  assertEquals(await select([sockets[3]], 0.05), []);
  sockets[3].close();
});

Deno.test("it ends when requestTimeout cuts the connection", async () => {
  class Waits extends StreamRequestHandler {
    override async handle() {
      seen = (await select([this.request])).length;
    }
  }
  let seen = 0;
  await using s = serve("TCPServer", Waits, { requestTimeout: 0.05 });
  using _client = await connect(s.address);
  await s.firstError();
  assertEquals(seen, 1);
});

Deno.test("a loop that calls it for ever holds nothing for a source that stays silent", async () => {
  await using program = run(
    `
    await using server = new S.TCPServer(["127.0.0.1", 0], S.BaseRequestHandler);
    const [[silent], [busy, other]] = [S.socketpair(), S.socketpair()];
    await other.sendall("a");
    async function heapAfter(rounds) {
      for (let i = 0; i < rounds; i++) await S.select([silent, server, busy]);
      gc();
      return Deno.memoryUsage().heapUsed;
    }
    const before = await heapAfter(2000);
    console.log((await heapAfter(20_000) - before) / 20_000);`,
    { flags: ["-A", "--v8-flags=--expose-gc"] },
  );
  // Less than the smallest object that a round could leave behind.
  assertLess(parseFloat((await program.ended).stdout), 16);
});

Deno.test("it does not put off the timeout of a read that is pending", async () => {
  const [socket] = socketpair();
  socket.settimeout(0.1);
  let outcome: unknown;
  socket.recv(1).catch((error) => outcome = error.name);
  await until(async () => (await select([socket], 0.001), outcome));
  assertEquals(outcome, "TimedOut");
  socket.close();
});

Deno.test("nor does it bring forward the timeout of a later read", async () => {
  const [socket] = socketpair();
  socket.settimeout(0.1);
  const selecting = select([socket]);
  await sleep(0.05);
  const start = performance.now();
  await assertRejects(() => socket.recv(1), Deno.errors.TimedOut);
  assertLess(99, performance.now() - start);
  socket.close();
  await selecting;
});

export class Idler extends StreamRequestHandler {
  override async handle() {
    await this.wfile.write("idle\n");
    await select([this.request], null, { signal: this.signal });
  }
}

testEach(named(MODES), "with this.signal, it does not hold up closing", async (name) => {
  await using s = serve(name, Idler, { closeTimeout: null });
  using client = await connect(s.address);
  await client.line();
  await s.server.serverClose();
  assertEquals([s.errors[0].name, s.log.errors, s.log.warnings], ["AbortError", [], []]);
});

Deno.test("its signal is checked, and wins over a source that is ready", async () => {
  const [socket, other] = socketpair();
  other.close();
  const signal = AbortSignal.abort(new RangeError("stop"));
  await assertRejects(() => select([socket], 1, { signal }), RangeError, "stop");
  await assertRejects(() => select([socket], 1, signal as never), TypeError, "pass { signal");
});
