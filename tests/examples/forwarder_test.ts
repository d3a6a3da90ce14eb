/** The forwarder's handler in every mode, and the plain proxy of two pipes. */

import { assertEquals } from "@std/assert";
import { BaseRequestHandler, createConnection, StreamRequestHandler } from "../../mod.ts";
import { startExample } from "../interop/programs.ts";
import { sleep, until } from "../support/basics.ts";
import { connect } from "../support/clients.ts";
import { run } from "../support/program.ts";
import { MODES, named, serve, testEach } from "../support/servers.ts";

class Download extends BaseRequestHandler {
  override async handle() {
    while (true) await this.request.sendall(new Uint8Array(16_384));
  }
}

const optionsFor = (name: string) => /Forking/.test(name) ? { maxRequestsPerChild: 999 } : {};

/** Starts 200 downloads, four at a time, and hangs up during each. */
async function hangUp(address: Parameters<typeof connect>[0]) {
  await Promise.all(Array.from({ length: 4 }, async () => {
    for (let i = 0; i < 50; i++) {
      using client = await connect(address);
      assertEquals(await client.conn.read(new Uint8Array(1)), 1);
    }
  }));
}

testEach(named(MODES), "200 hang-ups through the forwarder log nothing", async (name) => {
  await using target = serve("AsyncTCPServer", Download);
  const path = (file: string) => JSON.stringify(import.meta.resolve(`../../${file}`));
  const source = `
    import { Forward } from ${path("examples/port_forwarder.ts")};
    await using server = new S.${name}(["127.0.0.1", 0], Forward, ${
    JSON.stringify(optionsFor(name))
  });
    let closed = 0;
    server.closeRequest = (request) => (request.close(), void (++closed === 200 && server.shutdown()));
    console.log(JSON.stringify(server.serverAddress));
    await server.serveForever();`;
  const files = { "deno.json": `{ "imports": { "@socketserver/core": ${path("mod.ts")} } }` };
  await using program = run(source, { files, args: ["0", `${target.address.port}`] });
  await hangUp(await program.address());
  const { code, stderr } = await program.ended;
  assertEquals([code, stderr], [0, ""]);
});

export class Pipes extends BaseRequestHandler {
  override async handle() {
    using target = await createConnection(["127.0.0.1", await this.server.call<number>("port")]);
    await Promise.all([
      this.request.readable.pipeTo(target.writable),
      target.readable.pipeTo(this.request.writable),
    ]);
  }
}

testEach(named(MODES), "200 hang-ups through two pipes log nothing", async (name) => {
  await using target = serve("AsyncTCPServer", Download);
  await using s = serve(name, Pipes, optionsFor(name));
  Object.assign(s.server, { port: () => target.address.port });
  await hangUp(s.address);
  await until(() => s.errors.length === 200);
  assertEquals([s.log.errors, s.log.warnings], [[], []]);
});

Deno.test("a slow one-way transfer outlasts the idle limit, and silence does not", async () => {
  const silenceEnded = Promise.withResolvers<void>();
  class Trickle extends StreamRequestHandler {
    override async handle() {
      if (await this.rfile.line() === null) return;
      let over = false;
      silenceEnded.promise.then(() => over = true);
      for (; !over; await sleep(0.02)) await this.wfile.write(".");
      await this.wfile.write("whole");
    }
  }
  await using target = serve("AsyncTCPServer", Trickle);
  await using example = await startExample("port_forwarder", [
    `${target.address.port}`,
    "--idle=2",
  ]);
  using downloader = await connect(example.address);
  await downloader.send("go\n");
  await downloader.conn.read(new Uint8Array(1));
  using silent = await connect(example.address);
  assertEquals(await silent.rest(), "");
  silenceEnded.resolve();
  assertEquals((await downloader.rest()).replace(/^\.+/, ""), "whole");
  await example.stderr.find(() => true);
  assertEquals(example.stderr.items, ["Dropped 127.0.0.1: idle for 2 s"]);
});

Deno.test("the forwarder stops at once, though a client has stalled", async () => {
  await using target = serve("AsyncTCPServer", Download);
  await using example = await startExample("port_forwarder", [`${target.address.port}`]);
  using stalled = await connect(example.address);
  await stalled.conn.closeWrite();
  await stalled.conn.read(new Uint8Array(1));
  await example.stop("SIGTERM");
  // A handler that outlasted `closeTimeout` would have left a line.
  assertEquals([(await example.status).code, example.stderr.items], [0, []]);
});
