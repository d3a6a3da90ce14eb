/** What a handler has sent on a socket of its own arrives, though its Worker or child is ending. */

import { assertEquals, assertMatch } from "@std/assert";
import { createConnection, createListener, StreamRequestHandler } from "../../../mod.ts";
import { digest, freePort, MiB, onLinux, pattern, until } from "../../support/basics.ts";
import { Client, connect, exchange } from "../../support/clients.ts";
import { run, serving } from "../../support/program.ts";
import { MODES, named, RELAYED, serve, testEach } from "../../support/servers.ts";

/** Takes the line "PORT SIZE". It sends to that port, or to a client of its own if that is 0. */
export class Sender extends StreamRequestHandler {
  override async handle() {
    const [port, size] = (await this.rfile.line())!.split(" ").map(Number);
    using listener = createListener(["127.0.0.1", 0]);
    await this.wfile.write(`${listener.address.port}\n`);
    using socket = port
      ? await createConnection(["127.0.0.1", port])
      : (await listener.accept())[0];
    socket.sendall(pattern(size));
  }
}

/** More than the kernel holds, so that the peer's pace decides when the sending ends. */
const SIZE = 16 * MiB;

async function assertWhole(peer: Client) {
  await peer.send("progress\n");
  assertEquals(await digest(await peer.bytes(0.01)), await digest(pattern(SIZE)));
}

for (const way of ["createConnection", "createListener"]) {
  testEach(named(MODES), `a closed socket of ${way} sends all, also at closing`, async (name) => {
    await using s = serve(name, Sender);
    using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
    using client = await connect(s.address);
    const dials = way === "createConnection";
    const port = Number(await client.ask(`${dials ? listener.addr.port : 0} ${SIZE}`));
    using peer = dials
      ? new Client(await listener.accept())
      : await connect({ ...s.address, port });
    await client.rest();
    const closing = s.server.serverClose();
    await assertWhole(peer);
    peer.conn.close();
    await closing;
    assertEquals([s.log.errors, s.log.warnings], [[], []]);
  });
}

Deno.test("so does one in a Worker of serveParallel", onLinux, async () => {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  await using program = run(`
    import { pattern } from "${import.meta.resolve("../../support/basics.ts")}";
    class Handler extends S.BaseRequestHandler {
      async handle() {
        using socket = await S.createConnection(["127.0.0.1", ${listener.addr.port}]);
        socket.sendall(pattern(${SIZE}));
        this.server.shutdown();
      }
    }
    export const make = () =>
      new S.AsyncTCPServer(["127.0.0.1", ${freePort()}], Handler, { allowReusePort: true });
    const onListen = (address) => console.log(JSON.stringify(address));
    if (import.meta.main) await S.serveParallel(make, { workers: 1, onListen });`);
  await exchange(await program.address());
  using peer = new Client(await listener.accept());
  await assertWhole(peer);
  peer.conn.close();
  assertEquals((await program.ended).stderr, "");
});

Deno.test("a peer that never reads is given up after ten seconds, with one line", async () => {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  await Promise.all(
    named(RELAYED).map(async (name) => {
      await using s = serve(name, Sender);
      await exchange(s.address, `${listener.addr.port} ${SIZE}\n`);
      await s.server.serverClose();
      assertMatch(s.log.warnings.join("|"), /^Dropped unsent output: [^|]* after 10 s$/);
    }),
  );
});

Deno.test("collectChildren waits for a child that is still sending only if it blocks", async () => {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  await using s = serve("ForkingTCPServer", Sender);
  await exchange(s.address, `${listener.addr.port} ${SIZE}\n`);
  let collected = false;
  const collecting = s.server.collectChildren({ blocking: true }).then(() => collected = true);
  await s.server.collectChildren();
  using peer = new Client(await listener.accept());
  assertEquals(collected, false);
  await assertWhole(peer);
  peer.conn.close();
  await collecting;
});

Deno.test("children that are still sending cannot pile up", async () => {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  await using s = serve("ForkingTCPServer", Sender, { maxChildren: 1 });
  let ended = 0;
  const order = `${listener.addr.port} ${SIZE}\n`;
  const requests = Array.from({ length: 21 }, () => exchange(s.address, order).then(() => ended++));
  // 18 children may be ending and one may be spare, so request 20 waits for one to be given up.
  await until(() => ended > 19);
  assertMatch(s.log.warnings[0], /^Dropped unsent output/);
  for (const _ of requests) (await listener.accept()).close();
  await Promise.all(requests);
});

testEach(named(RELAYED), "closeTimeout bounds the wait, and the socket sends on", async (name) => {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  await using program = run(`
    import { pattern } from "${import.meta.resolve("../../support/basics.ts")}";
    export class Handler extends S.BaseRequestHandler {
      async handle() {
        using socket = await S.createConnection(["127.0.0.1", ${listener.addr.port}]);
        socket.sendall(pattern(${SIZE}));
      }
    }
    ${serving(name, { closeTimeout: 0.1 })}
    if (import.meta.main) console.log("closed");`);
  await exchange(await program.address());
  program.child.kill("SIGINT");
  await program.waitFor(/closed/);
  using peer = new Client(await listener.accept());
  await assertWhole(peer);
  peer.conn.close();
  assertEquals((await program.ended).stderr, "");
});

/** Leaves a task that throws once a second connection to the same port has ended. */
export class Careless extends Sender {
  override async handle() {
    const port = Number(await this.rfile.line());
    await super.handle();
    const conn = await Deno.connect({ hostname: "127.0.0.1", port });
    conn.read(new Uint8Array(1)).then(() => Promise.reject(new Error("of the task")));
  }
}

testEach(named(RELAYED), "an uncaught error is logged while the sending goes on", async (name) => {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  await using s = serve(name, Careless);
  const { port } = listener.addr;
  await exchange(s.address, `${port}\n${port} ${SIZE}\n`);
  const closing = s.server.serverClose();
  using peer = new Client(await listener.accept());
  (await listener.accept()).close();
  await until(() => s.log.errors.length > 0);
  assertMatch(s.log.errors[0], /as it was ending:\s+Error: of the task/);
  await assertWhole(peer);
  peer.conn.close();
  await closing;
});
