import { assertEquals, assertRejects, assertThrows } from "@std/assert";
import { createListener, StreamRequestHandler } from "../../../mod.ts";
import { decode, digest, exists, MiB, pattern, tempFolder } from "../../support/basics.ts";
import { connect, exchange, reset } from "../../support/clients.ts";
import { Echo } from "../../support/handlers.ts";
import { EVALUATOR, run, serving } from "../../support/program.ts";
import { bind, LOOPBACK, MODES, named, serve, testEach } from "../../support/servers.ts";

export class Handover extends StreamRequestHandler {
  override async handle() {
    const listener = createListener(JSON.parse((await this.rfile.line())!));
    await this.wfile.write(`${JSON.stringify(listener.address)}\n`);
    const [socket] = await listener.accept({ signal: this.signal });
    using data = socket;
    listener.close();
    await data.sendall(pattern(8 * MiB));
  }
}

testEach(named(MODES), "a handler's second socket outlives its listener", async (name) => {
  using folder = tempFolder();
  await using s = serve(name, Handover);
  for (const address of [LOOPBACK, `${folder.path}/data`]) {
    using control = await connect(s.address);
    using data = await connect(JSON.parse((await control.ask(JSON.stringify(address)))!));
    assertEquals(await digest(await data.bytes()), await digest(pattern(8 * MiB)));
  }
  assertEquals([s.errors, exists(`${folder.path}/data`)], [[], false]);
});

testEach(
  ["createListener", "server.socket"],
  "an accept that is given up loses no client",
  async (kind) => {
    using own = createListener(LOOPBACK);
    await using s = bind("TCPServer", Echo);
    const [listener, address] = kind === "createListener"
      ? [own, own.address]
      : [s.server.socket, s.address];
    for (const signal of [AbortSignal.timeout(5), AbortSignal.abort()]) {
      assertEquals(await listener.accept({ signal }).catch((error) => error), signal.reason);
    }
    using client = await connect(address);
    await assertRejects(() => listener.accept({ signal: AbortSignal.abort() }));
    await client.send("kept");
    const [socket, from] = await listener.accept();
    assertEquals([decode(await socket.recv(9)), from], ["kept", { ...client.conn.localAddr }]);
    socket.abort();
  },
);

Deno.test("several accepts each get a client, and one that has reset is passed over", async () => {
  using listener = createListener(LOOPBACK);
  await reset(listener.address);
  const accepts = [listener.accept(), listener.accept()];
  using first = await connect(listener.address);
  using second = await connect(listener.address);
  const accepted = await Promise.all(accepts);
  for (const [socket] of accepted) socket.abort();
  assertEquals(
    accepted.map(([, { port }]) => port).sort(),
    [first, second].map(({ conn }) => (conn.localAddr as Deno.NetAddr).port).sort(),
  );
});

Deno.test("closing ends an accept, and drops a client that was waiting", async () => {
  const listener = createListener(LOOPBACK);
  assertThrows(() => createListener(listener.address), Deno.errors.AddrInUse, "Cannot bind 127");
  await assertRejects(() => listener.accept({ signal: AbortSignal.timeout(1) }));
  using client = await connect(listener.address);
  listener.close();
  await listener.close();
  assertEquals(await client.rest().catch(() => ""), "");

  const other = createListener(listener.address);
  const accepting = other.accept();
  other.close();
  for (const late of [() => accepting, () => other.accept()]) {
    await assertRejects(late, Deno.errors.BadResource, "the listener is closed");
  }
});

Deno.test("an accept that was given up does not keep the program alive", async () => {
  await using program = run(`
    const { socket } = new S.TCPServer(["127.0.0.1", 0], S.BaseRequestHandler);
    for (const listener of [S.createListener(["127.0.0.1", 0]), socket]) {
      await listener.accept({ signal: AbortSignal.timeout(1) }).catch(({ name }) => console.log(name));
    }`);
  assertEquals(await program.ended, {
    code: 0,
    stdout: "TimeoutError\nTimeoutError\n",
    stderr: "",
  });
});

testEach(named(MODES), "an accept that a handler leaves running ends no server", async (name) => {
  await using program = run(EVALUATOR + serving(name));
  const line =
    `const l = S.createListener(["127.0.0.1", 0]); l.accept().then(() => {}); l.close();` +
    `new Promise((resolve) => setTimeout(resolve, 20, "alive"))`;
  assertEquals([await exchange(await program.address(), line), program.output.stderr], [
    "alive\n",
    "",
  ]);
});
