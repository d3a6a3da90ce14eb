import { assert, assertEquals, assertMatch, assertRejects } from "@std/assert";
import { DatagramRequestHandler, StreamRequestHandler, type StreamSocket } from "../../../mod.ts";
import { digest, pattern, until } from "../../support/basics.ts";
import { connect, datagramClient, exchange } from "../../support/clients.ts";
import { Echo } from "../../support/handlers.ts";
import { EVALUATOR, run, serving } from "../../support/program.ts";
import { classNamed, CONCURRENT, MODES, named, serve, testEach } from "../../support/servers.ts";
import { TLS } from "../../support/tls.ts";

const aborted = (signal: AbortSignal) =>
  new Promise((resolve) => signal.aborted ? resolve(0) : signal.addEventListener("abort", resolve));

/** Says goodbye when the server closes, and then goes on echoing. */
export class Farewell extends Echo {
  override async handle() {
    aborted(this.signal).then(() => this.wfile.write("closing\n"));
    await super.handle();
  }
}

export class LastWord extends DatagramRequestHandler {
  override async handle() {
    await this.socket.sendto("waiting", this.clientAddress);
    await aborted(this.signal);
    await this.wfile.write("closing");
  }
}

export class Stuck extends StreamRequestHandler {
  override async handle() {
    await this.wfile.write("stuck\n");
    await new Promise(() => {});
  }
}

testEach(named(MODES), "closing stops listening, aborts the signal and waits", async (name) => {
  await using s = serve(name, Farewell, { closeTimeout: null });
  using client = await connect(s.address);
  await client.ask("a");
  let closed = false;
  const closing = s.server.serverClose().then(() => closed = true);
  assertEquals(await client.line(), "closing");
  assertEquals(await client.ask("still served"), "still served");
  await assertRejects(() => connect(s.address), Deno.errors.ConnectionRefused);
  assert(!closed);
  await client.conn.closeWrite();
  await closing;
  assertEquals(s.errors, []);
});

testEach(named(MODES), "closeTimeout ends an idle client, with one line of log", async (name) => {
  await using s = serve(name, Echo, { closeTimeout: 0.05 });
  using client = await connect(s.address);
  await client.ask("a");
  await s.server.serverClose();
  assertEquals(await client.line(), null);
  assertEquals([s.log.errors.length, s.log.warnings.length], [0, 1]);
  assertMatch(s.log.warnings[0], /server closed/);
});

testEach(named(MODES, ["UDP", "UnixDatagram"]), "a handler replies while closing", async (name) => {
  await using s = serve(name, LastWord);
  using client = datagramClient(s.address);
  assertEquals(await client.ask("a"), "waiting");
  await s.server.serverClose();
  assertEquals(await client.receive(), "closing");
});

testEach(named(CONCURRENT), "without blockOnClose, handlers run on after closing", async (name) => {
  await using s = serve(name, Echo, { blockOnClose: false });
  using client = await connect(s.address);
  await client.ask("a");
  await s.server.serverClose();
  assertEquals(await client.ask("still served"), "still served");
  await client.conn.closeWrite();
  assertEquals(await client.line(), null);
  await s.server.collectChildren?.({ blocking: true });
});

const STREAMS = named(CONCURRENT, ["TCP", "UnixStream"]);

testEach(STREAMS, "without blockOnClose, the address is free once it has closed", async (name) => {
  await using s = serve(name, Echo, { blockOnClose: false });
  using client = await connect(s.address);
  await client.ask("a");
  await s.server.serverClose();
  await using successor = new (classNamed(name))(s.address, Echo);
  assertEquals(successor.serverAddress, s.address);
  await client.conn.closeWrite();
  assertEquals(await client.line(), null);
  await s.server.collectChildren?.({ blocking: true });
});

export class Obliging extends StreamRequestHandler {
  override async handle() {
    for await (const line of this.rfile.lines({ signal: this.signal })) {
      await this.wfile.write(`${line}\n`);
    }
  }
}

testEach(named(MODES), "a read with this.signal does not hold up closing", async (name) => {
  await using s = serve(name, Obliging, { closeTimeout: null });
  using client = await connect(s.address);
  await client.ask("a");
  await s.server.serverClose();
  assertEquals([await client.line(), s.log.errors, s.log.warnings], [null, [], []]);
});

Deno.test("with daemonThreads, closing does not wait for handlers", async () => {
  await using s = serve("ThreadingTCPServer", Stuck, { daemonThreads: true, closeTimeout: null });
  using client = await connect(s.address);
  await client.line();
  await s.server.serverClose();
  assertEquals(await client.line(), null);
});

testEach(named(MODES), "a signal listener stops it with an idle client attached", async (name) => {
  await using program = run(EVALUATOR + serving(name, { closeTimeout: 0.05 }));
  using client = await connect(await program.address());
  await client.ask("1");
  program.child.kill("SIGINT");
  const { code, stdout } = await program.ended;
  assertEquals(code, 0);
  assertMatch(stdout, /stopped/);
});

const KINDS = [...named(MODES), ...named(["Async"], ["UDP", "UnixStream", "UnixDatagram"])];

testEach(KINDS, "after shutdown() alone, the program exits by itself", async (name) => {
  await using program = run(`
    export class Handler extends S.${
    /UDP|Datagram/.test(name) ? "Datagram" : "Stream"
  }RequestHandler {
      async handle() {
        await this.wfile.write("bye");
        await new Promise((resolve) => setTimeout(resolve, 1));
        await this.server.shutdown();
      }
    }
    if (import.meta.main) {
      const at = ${name.includes("Unix")} ? Deno.cwd() + "/s" : ["127.0.0.1", 0];
      const server = new S.${name}(at, Handler);
      console.log(JSON.stringify(server.serverAddress));
      await server.serveForever();
    }`);
  assertEquals(await exchange(await program.address()), "bye");
  const { code, stderr } = await program.ended;
  assertEquals([code, stderr], [0, ""]);
});

/** More than a client's receive buffer holds, and less than the kernel takes without a reader. */
const REPLY = 300_000;

export class Curt extends StreamRequestHandler {
  override handle = () => this.wfile.write(pattern(REPLY));
}

for (const limit of ["closeTimeout", "requestTimeout"]) {
  testEach(named(MODES), `${limit} in a slow closeRequest loses no output`, async (name) => {
    await using s = serve(name, Curt, limit === "closeTimeout" ? { [limit]: 0 } : { [limit]: 3 });
    const closing = Promise.withResolvers<StreamSocket>();
    s.server.closeRequest = (request) => (closing.resolve(request), new Promise(() => {}));
    using client = await connect(s.address);
    const request = await closing.promise;
    // The server never reads this, so a plain close would be a reset.
    await client.send(new Uint8Array(100_000));
    if (limit === "closeTimeout") s.server.serverClose();
    await until(() => request.sendall("").then(() => false, () => true));
    assertEquals(await digest(await client.bytes()), await digest(pattern(REPLY)));
    s.server.closeTimeout = 0;
  });
}

Deno.test("a connection that the program has kept is aborted at closing", async () => {
  await using s = serve("AsyncTCPServer", Curt, { closeTimeout: 0 });
  const kept = Promise.withResolvers<void>();
  s.server.shutdownRequest = () => void setTimeout(kept.resolve);
  using client = await connect(s.address);
  await client.send("unread");
  await kept.promise;
  await s.server.serverClose();
  await assertRejects(() => client.bytes(), Deno.errors.ConnectionReset);
});

Deno.test("a handshake that a hook starts after the handler fails with the time limit", async () => {
  await using s = serve("AsyncTCPServer", StreamRequestHandler, { closeTimeout: 0 });
  const finish = s.server.finishRequest.bind(s.server);
  let handshake: unknown;
  s.server.finishRequest = async (request, from) => {
    await finish(request, from);
    await (handshake = request.startTls(TLS));
  };
  using _client = await connect(s.address);
  await until(() => handshake !== undefined);
  await s.server.serverClose();
  assertEquals(s.errors.map(({ name }) => name), ["Interrupted"]);
});
