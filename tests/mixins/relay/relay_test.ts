/** What Threading and Forking share. */

import { assert, assertEquals, assertLess, assertMatch, assertRejects } from "@std/assert";
import { BaseRequestHandler, StreamRequestHandler } from "../../../mod.ts";
import { digest, MiB, pattern, sleep, until } from "../../support/basics.ts";
import { connect, exchange } from "../../support/clients.ts";
import { Echo } from "../../support/handlers.ts";
import { EVALUATOR, run, serving } from "../../support/program.ts";
import { bind, classNamed, named, RELAYED, serve, testEach } from "../../support/servers.ts";

const SERVERS = named(RELAYED);

testEach(SERVERS, "a dialogue goes back and forth", async (name) => {
  await using s = serve(name, Echo);
  using client = await connect(s.address);
  for (let i = 0; i < 200; i++) assertEquals(await client.ask(`line ${i}`), `line ${i}`);
});

export class Pipe extends BaseRequestHandler {
  override handle = () => this.request.readable.pipeTo(this.request.writable);
}

testEach(SERVERS, "a client that does not read holds up its own upload", async (name) => {
  await using s = serve(name, Pipe);
  using client = await connect(s.address);
  const bytes = pattern(96 * MiB);
  let sent = 0;
  const sending = (async () => {
    for (; sent < bytes.length; sent += MiB) await client.send(bytes.subarray(sent, sent + MiB));
    await client.conn.closeWrite();
  })();
  await until(async () => sent > 0 && sent === await sleep(0.2).then(() => sent));
  assertLess(sent, 64 * MiB, "only the kernel's buffers and one window each way are full");
  assertEquals(await exchange(s.address, "others are served"), "others are served");
  assertEquals(await digest(await client.bytes()), await digest(bytes));
  await sending;
});

export class Caller extends StreamRequestHandler {
  override async handle() {
    const cycle: unknown[] = [];
    cycle.push(cycle);
    const holes = Object.assign([], { 1: 1, extra: 2 });
    const values = [
      ...[undefined, null, -0, NaN, 2n ** 70n, "\ud800", new Date(0), /a/g, cycle, holes],
      ...[
        new Map([[1, new Set([2])]]),
        Uint8Array.of(1, 2),
        Float64Array.of(0.5),
        { a: undefined },
        { a: [1, "b"] },
      ],
    ];
    for (const value of values) assertEquals(await this.server.call("same", value), value);
    const large = await this.server.call<Uint8Array<ArrayBuffer>>("same", pattern(3 * MiB));
    const part = await this.server.call<Uint8Array>("same", large.subarray(5, 8));
    assertEquals(new Uint8Array(part.buffer), Uint8Array.of(5, 6, 7));
    assertEquals(await digest(large), await digest(pattern(3 * MiB)));

    await assertRejects(() => this.server.call("fail"), Deno.errors.NotFound, "no such key");
    await assertRejects(() => this.server.call("missing"), TypeError, '"missing"');
    await assertRejects(() => this.server.call("same", () => {}), DOMException, "cloned");
    await assertRejects(() => this.server.call("uncloneable"), DOMException, "cloned");
    await assertRejects(() => this.server.call("blob"), DOMException, "Blob could not be cloned");
    await this.wfile.write("passed");
  }
}

testEach(SERVERS, "call() clones arguments, results and errors", async (name) => {
  class Owner extends classNamed(name) {
    same = (value: unknown) => value;
    fail = () => Promise.reject(new Deno.errors.NotFound("no such key"));
    uncloneable = () => () => {};
    blob = () => new Blob(["text"]);
  }
  await using s = serve(Owner, Caller);
  assertEquals([await exchange(s.address), s.errors], ["passed", []]);
});

export class Hoarder extends StreamRequestHandler {
  override async handle() {
    const calls = Array.from({ length: 50 }, () => this.server.call<Uint8Array>("block"));
    const ends = await Promise.all(calls.map((call) => call.then((block) => block.at(-1))));
    await this.wfile.write(`${ends.length} of ${[...new Set(ends)]}`);
  }
}

testEach(SERVERS, "50 calls at once each return 8 MiB", async (name) => {
  const block = new Uint8Array(8 * MiB).fill(7);
  class Owner extends classNamed(name) {
    block = () => block;
  }
  await using s = serve(Owner, Hoarder);
  assertEquals([await exchange(s.address), s.errors], ["50 of 7", []]);
});

export class Doomed extends StreamRequestHandler {
  static override timeout = 1;

  override async handle() {
    // The server is left holding output only once the kernel's buffers are full.
    const block = new Uint8Array(64 * 1024);
    while (await Promise.race([this.wfile.write(block).then(() => true), sleep(0.3)]));
    Deno.exit(3);
  }
}

testEach(SERVERS, "the time-out outlives a handler whose client does not read", async (name) => {
  await using s = serve(name, Doomed, { maxConcurrency: 1 });
  let closed = false;
  const { closeRequest } = s.server;
  s.server.closeRequest = (request) => (closed = true, closeRequest.call(s.server, request));
  using _client = await connect(s.address);
  await until(() => closed);
  assertEquals(s.errors.length, 1);
  assertMatch(s.errors[0].message, /exited/);
});

export class Nosy extends StreamRequestHandler {
  override async handle() {
    const [kind] = await this.rfile.read();
    if (kind === 1) Reflect.get(this.server, "visits");
    if (kind === 2) Reflect.set(this.server, "visits", 1);
    throw "just a string";
  }
}

testEach(SERVERS, "any other property of the server points to call()", async (name) => {
  await using s = serve(name, Nosy);
  for (const kind of "\x01\x02\x03") await exchange(s.address, kind);
  for (const error of s.errors.slice(0, 2)) assertMatch(error.message, /server\.visits.*\.call\(/);
  assertEquals(String(s.errors[2]), "just a string");
});

class Hidden extends Echo {}

testEach(SERVERS, "a class that is not exported fails before any client is taken", async (name) => {
  await using s = bind(name, Hidden);
  let taken = false;
  s.server.verifyRequest = () => taken = true;
  using _client = await connect(s.address);
  await assertRejects(() => s.server.serveForever(), Error, "export class Hidden");
  await assertRejects(() => s.server.handleRequest(), Error, "static module = import.meta.url");
  assert(!taken);
  assertEquals(s.log.errors, []);
});

const MISTAKES: Record<string, [source: (server: string) => string, fix: RegExp]> = {
  "a missing guard": [(server) => `
    export class Handler extends S.BaseRequestHandler {}
    await using server = new S.${server}(["127.0.0.1", 0], Handler);
    await server.serveForever();`, /main\.ts starts a server.*if \(import\.meta\.main\)/],
  "a missing guard whose error is caught": [(server) => `
    export class Handler extends S.BaseRequestHandler {}
    let server;
    try { server = new S.${server}(["127.0.0.1", 0], Handler) } catch {}
    await server?.serveForever();`, /if \(import\.meta\.main\)/],
  "a module that throws": [(server) => `
    export class Handler extends S.BaseRequestHandler {}
    if (!import.meta.main) throw new Error("no database");
    ${serving(server)}`, /main\.ts failed to load.*no database/],
  "a module that is not there": [(server) => `
    class Handler extends S.BaseRequestHandler {
      static module = import.meta.resolve("./gone.ts");
    }
    ${serving(server)}`, /gone\.ts failed to load/],
  "a relative module": [(server) => `
    class Handler extends S.BaseRequestHandler { static module = "./main.ts" }
    ${serving(server)}`, /static module = import\.meta\.url/],
};

for (const [mistake, [source, fix]] of Object.entries(MISTAKES)) {
  testEach(SERVERS, `${mistake} gives one error with the fix`, async (name) => {
    await using program = run(source(name));
    const { code, stderr } = await program.ended;
    assertEquals([code, stderr.match(/^error: /gm)?.length], [1, 1], stderr);
    assertMatch(stderr.split("\n")[0], fix);
  });
}

testEach(SERVERS, "a default export will do", async (name) => {
  await using program = run(`
    export default class Handler extends S.BaseRequestHandler {
      handle() { return this.request.sendall(String(import.meta.main)) }
    }
    ${serving(name)}`);
  assertEquals(await exchange(await program.address()), "false");
});

testEach(SERVERS, "a program that has been bundled is told so, with the way out", async (name) => {
  // The wrapper is given `deno run -q -A app/main.ts`.
  const bundle = '"$1" bundle -q -o app/bundle.js app/main.ts && mv app/bundle.js app/main.ts';
  const wrapper = ["sh", "-c", `${bundle} && exec "$@"`, "sh"];
  await using program = run(EVALUATOR + serving(name), { wrapper, flags: ["-A"] });
  const { code, stderr } = await program.ended;
  assertMatch(stderr, /Cannot run Handler in .* bundled into one file.*--packages=external/);
  assertEquals(code, 1);
});
