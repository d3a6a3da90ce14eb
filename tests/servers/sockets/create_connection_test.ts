/** `createConnection`, and the proxy that two pipes make of it. */

import { assertEquals, assertInstanceOf, assertRejects } from "@std/assert";
import { once } from "node:events";
import net from "node:net";
import { createConnection, StreamRequestHandler } from "../../../mod.ts";
import {
  decode,
  digest,
  MiB,
  onLinux,
  pattern,
  sleep,
  tempFolder,
  until,
} from "../../support/basics.ts";
import { Client, connect } from "../../support/clients.ts";
import { Echo } from "../../support/handlers.ts";
import { bind, LOOPBACK, MODES, named, serve, testEach } from "../../support/servers.ts";

testEach(
  ["TCPServer", "UnixStreamServer"],
  "it is dialled by each form of address",
  async (name) => {
    await using s = serve(name, Echo);
    const { hostname, port, path } = s.address as typeof s.address & { path?: string };
    const forms = path
      ? [path, { path }]
      : [[hostname, port] as const, ["localhost", port] as const];
    for (const address of [s.address, ...forms]) {
      using socket = await createConnection(address);
      await socket.sendall("a");
      await socket.closeWrite();
      assertEquals([decode(await socket.recv(9)), (await socket.recv(9)).length], ["a", 0]);
      assertEquals(socket.localAddress.transport, s.address.transport);
    }
  },
);

Deno.test("a failure to connect keeps its class, and names the address", async () => {
  await assertRejects(() => createConnection("/no/such"), Deno.errors.NotFound, 'to "/no/such"');
  await assertRejects(() => createConnection(["a", 70000]), RangeError, "70000 as a port");
  await assertRejects(
    () => createConnection(LOOPBACK, 5 as never),
    TypeError,
    "{ timeout, signal, tls }",
  );
  await assertRejects(() => createConnection(LOOPBACK, { ssl: 1 } as never), TypeError, '"ssl"');
});

Deno.test("timeout and signal end a connect that the server's full queue holds up", async () => {
  await using s = bind("TCPServer", Echo, { requestQueueSize: 0 });
  using held = new DisposableStack();
  const fill = async () => {
    for (let i = 0; i < 9; i++) held.use(await createConnection(s.address, { timeout: 0.2 }));
  };
  await assertRejects(fill, Deno.errors.TimedOut, `connect to 127.0.0.1:${s.address.port}`);
  for (const signal of [AbortSignal.abort(), AbortSignal.timeout(5)]) {
    const error = await createConnection(s.address, { signal }).catch((error) => error);
    assertEquals(error === signal.reason, true);
  }
});

Deno.test("the timeout stays on the socket, and the signal does not", async () => {
  await using s = serve("TCPServer", Echo);
  const stop = new AbortController();
  using socket = await createConnection(s.address, { timeout: 0.5, signal: stop.signal });
  stop.abort();
  await assertRejects(() => socket.recv(1), Deno.errors.TimedOut);
  socket.settimeout(null);
  await socket.sendall("a\n");
  assertEquals(decode(await socket.recv(9)), "a\n");
});

/** It closes nothing itself. Deno's sanitizer shows whether that is enough. */
export class Proxy extends StreamRequestHandler {
  override async handle() {
    const target = await createConnection(["127.0.0.1", Number(await this.rfile.line())]);
    await Promise.all([
      this.request.readable.pipeTo(target.writable),
      target.readable.pipeTo(this.request.writable),
    ]);
  }
}

async function through(name: string, options = {}) {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const stack = new AsyncDisposableStack();
  const s = stack.use(serve(name, Proxy, options));
  const near = stack.use(await connect(s.address));
  await near.send(`${listener.addr.port}\n`);
  const far = stack.use(new Client(await listener.accept()));
  return Object.assign(stack, { s, near, far });
}

for (const first of ["near", "far"] as const) {
  testEach(
    named(MODES),
    `a proxy carries the reply after the ${first} end half-closes`,
    async (name) => {
      await using ends = await through(name);
      const [asker, answerer] = first === "near" ? [ends.near, ends.far] : [ends.far, ends.near];
      await asker.send("question");
      await asker.conn.closeWrite();
      assertEquals(await answerer.rest(), "question");
      const sent = answerer.send(pattern(8 * MiB)).then(() => answerer.conn.close());
      assertEquals(await digest(await asker.bytes()), await digest(pattern(8 * MiB)));
      await sent;
      await ends.s.server.serverClose();
      assertEquals(ends.s.errors, []);
    },
  );

  testEach(named(MODES), `a proxy lets go of both when the ${first} end resets`, async (name) => {
    const target = net.createServer({ allowHalfOpen: true }).listen(0, "127.0.0.1");
    await once(target, "listening");
    await using s = serve(name, Proxy);
    const near = net.connect({ port: s.address.port, host: "127.0.0.1", allowHalfOpen: true });
    near.write(`${(target.address() as net.AddressInfo).port}\nhello`);
    const [far] = await once(target, "connection");
    await once(far, "data");
    const [quitter, other] = first === "near" ? [near, far] : [far, near];
    quitter.resetAndDestroy();
    await once(other.resume(), "end");
    other.destroy();
    await once(target.close(), "close");
    assertInstanceOf(await s.firstError(), Deno.errors.ConnectionReset);
    assertEquals([s.log.errors.length, s.log.warnings], [Number(first === "far"), []]);
  });
}

testEach(
  named(MODES),
  "a proxy that is cut off lets go of a target that does not read",
  async (name) => {
    await using ends = await through(name, { requestTimeout: 1 });
    await ends.far.conn.closeWrite();
    await assertRejects(() => ends.near.send(new Uint8Array(64 * MiB)));
    // A write succeeds for as long as the proxy holds its end.
    await until(() => ends.far.send("a").then(() => false, () => true));
    assertInstanceOf(await ends.s.firstError(), Deno.errors.TimedOut);
  },
);

Deno.test("closing loses nothing that was sent, though a greeting was never read", async () => {
  using listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  const socket = await createConnection(listener.addr);
  using far = new Client(await listener.accept());
  await far.send("hello\n");
  await socket.sendall(pattern(MiB / 2));
  socket.close();
  assertEquals((await far.bytes()).length, MiB / 2);
  far.conn.close();
  await sleep(0.05);
});

Deno.test(
  "it waits for a Unix socket's full backlog, within timeout and signal",
  onLinux,
  async () => {
    using folder = tempFolder();
    const path = `${folder.path}/socket`;
    // The peer accepts nobody until its input ends.
    const source = `process.getBuiltinModule("node:net").createServer((socket) => socket.end("a"))
    .listen({ path: Deno.args[0], backlog: 5 }, () => {
      console.log("listening");
      Deno.stdin.readSync(new Uint8Array(1));
    });`;
    const options: Deno.CommandOptions = {
      args: ["eval", source, path],
      stdin: "piped",
      stdout: "piped",
    };
    await using peer = new Deno.Command(Deno.execPath(), options).spawn();
    for await (const _ of peer.stdout) break;
    const clients = Array.from({ length: 20 }, async () => {
      using socket = await createConnection(path);
      return (await socket.recv(1)).length;
    });
    await sleep(0.1);
    await assertRejects(() => createConnection(path, { timeout: 0.05 }), Deno.errors.TimedOut);
    const signal = AbortSignal.timeout(50);
    await assertRejects(() => createConnection(path, { signal }), DOMException, "timeout");
    await peer.stdin.close();
    assertEquals(await Promise.all(clients), Array(20).fill(1));
  },
);
