/** `socketpair` and `runHandler`: a handler with no server round it. */

import { assertEquals, assertRejects } from "@std/assert";
import {
  BaseServer,
  type HandlerServer,
  runHandler,
  type SocketAddress,
  socketpair,
  StreamRequestHandler,
  type StreamSocket,
  TCPServer,
} from "../../../mod.ts";
import { decode, digest, MiB, pattern } from "../../support/basics.ts";
import { connect, exchange } from "../../support/clients.ts";
import { Echo } from "../../support/handlers.ts";
import { run } from "../../support/program.ts";
import { classNamed, LOOPBACK, MODES, named, serve, testEach } from "../../support/servers.ts";
import { counting } from "../../support/wrapper.ts";

Deno.test("a handler is run with no port and no permission", async () => {
  const source = `
    class Shout extends S.StreamRequestHandler {
      async handle() {
        for await (const line of this.rfile.lines({ signal: this.signal })) {
          await this.wfile.write(line.toUpperCase());
        }
      }
    }
    const [client, request] = S.socketpair();
    await client.sendall("a\\nb\\n");
    await client.closeWrite();
    await S.runHandler(new Shout(request, client.localAddress));
    request.close();
    console.log(await new Response(client.readable).text());`;
  await using program = run(source, { flags: ["--no-prompt"] });
  assertEquals(await program.ended, { code: 0, stdout: "AB\n", stderr: "" });
});

Deno.test("runHandler rejects as the handler does, after finish", async () => {
  class Failing extends StreamRequestHandler {
    override handle = () => Promise.reject(new RangeError("no"));
    override finish = () => this.wfile.write("finished");
  }
  const [client, request] = socketpair();
  const handler = new Failing(request, client.localAddress, new BaseServer({}, Failing));
  await assertRejects(() => runHandler(handler), RangeError, "no");
  assertEquals(decode(await client.recv(99)), "finished");
  await assertRejects(() => runHandler(Failing as never), TypeError, "an instance");
});

Deno.test("a pair holds a writer back, and carries any amount in order", async () => {
  const [left, right] = socketpair();
  const sent = left.sendall(pattern(4 * MiB)).then(() => left.close());
  await new Promise((resolve) => setTimeout(resolve));
  assertEquals(left.bufferedAmount, 4 * MiB - 256 * 1024);
  assertEquals(
    await digest(await new Response(right.readable).bytes()),
    await digest(pattern(4 * MiB)),
  );
  await sent;
});

Deno.test("one end of a pair sees the other close, or abort", async () => {
  for (const how of ["close", "abort"] as const) {
    const [left, right] = socketpair();
    const blocked = right.sendall(new Uint8Array(MiB));
    await left.sendall("last");
    left[how]();
    assertEquals(decode(await right.recv(9)), "last");
    const end = await right.recv(9).then(({ length }) => length, ({ name }) => name);
    assertEquals(end, how === "close" ? 0 : "ConnectionReset");
    await assertRejects(() => blocked, Deno.errors.BrokenPipe);
  }
});

Deno.test("a readable that is cancelled leaves what comes to the next read", async () => {
  const [left, right] = socketpair();
  const reader = right.readable.getReader();
  const waiting = reader.read();
  await new Promise((resolve) => setTimeout(resolve));
  await reader.cancel();
  await left.sendall("kept");
  assertEquals([(await waiting).done, decode(await right.recv(9))], [true, "kept"]);
});

Deno.test("finishRequest can give a handler arguments, and keeps requestTimeout", async () => {
  class Greeter extends StreamRequestHandler {
    constructor(
      request: StreamSocket,
      from: SocketAddress,
      server: HandlerServer,
      readonly word: string,
    ) {
      super(request, from, server);
    }
    override async handle() {
      await this.wfile.write(`${this.word}\n`);
      await new Promise((resolve) => this.signal.onabort = resolve);
      reasons.push(this.signal.reason.name);
    }
  }
  class Greeting extends TCPServer {
    override finishRequest(request: StreamSocket, from: SocketAddress) {
      return runHandler(new Greeter(request, from, this, "hello"));
    }
    override handleError() {}
  }
  const reasons: string[] = [];
  await using server = new Greeting(LOOPBACK, Greeter, { requestTimeout: 0.2 });
  using client = await connect(server.serverAddress);
  await server.handleRequest();
  assertEquals([await client.rest(), reasons], ["hello\n", ["TimedOut"]]);
});

for (const kind of ["an object", "a Proxy", "one with no peek"]) {
  testEach(named(MODES), `every byte passes through a wrapper that is ${kind}`, async (name) => {
    let counter: ReturnType<typeof counting>;
    class Counting extends classNamed(name) {
      override async getRequest() {
        const [request, address] = await super.getRequest();
        counter = counting(request);
        if (kind === "one with no peek") Reflect.deleteProperty(counter, "peek");
        const proxy = new Proxy(request, { get: (_, key) => Reflect.get(counter, key) });
        return [kind === "a Proxy" ? proxy : counter, address] as never;
      }
    }
    await using s = serve(Counting, Echo);
    assertEquals(await exchange(s.address, "one\ntwo\nthree"), "one\ntwo\nthree");
    assertEquals([counter!.received, counter!.sent, s.errors], [13, 13, []]);
  });
}

Deno.test("a read's options and a separator are checked", async () => {
  const [client, request] = socketpair();
  const handler = new Echo(request, client.localAddress, new BaseServer({}, Echo));
  handler.setup();
  const { rfile } = handler;
  for (const options of [AbortSignal.abort(), { timeout: 1 }, { signal: 1 }, 5] as never[]) {
    await assertRejects(() => rfile.line(options), TypeError, "{ signal: anAbortSignal }");
    await assertRejects(() => request.recv(1, options), TypeError, "{ signal: anAbortSignal }");
  }
  await assertRejects(() => rfile.readuntil(""), TypeError, "not empty");
  await assertRejects(() => rfile.readuntil(10 as never), TypeError, "up to 10");
  await assertRejects(() => rfile.readexactly(-1), RangeError, "not a length");
  await assertRejects(() => rfile.readexactly("4" as never), TypeError, '"4" as a size');
});

for (const size of [512, 1024, 20_000, 65_536]) {
  Deno.test(`every read still works after the buffer of ${size} bytes is transferred`, async () => {
    const found: string[] = [];
    class Transferring extends StreamRequestHandler {
      override async handle() {
        const { rfile, request } = this;
        const firsts = [() => rfile.readexactly(size), () => request.recv(size)];
        const nexts = [() => rfile.readuntil("\n"), () => rfile.readline(), () => request.recv(9)];
        for (const first of firsts) {
          for (const next of nexts) {
            await client.sendall(new Uint8Array(size));
            (await first()).buffer.transfer();
            const reading = next();
            await client.sendall("next\n");
            found.push(decode(await reading));
          }
        }
        await client.sendall(new Uint8Array(size));
        await client.closeWrite();
        (await rfile.readexactly(size)).buffer.transfer();
        found.push(decode(await request.peek(1)), decode(await rfile.read()));
      }
    }
    const [client, request] = socketpair();
    await runHandler(new Transferring(request, client.localAddress, {} as never));
    assertEquals(found, [...Array(6).fill("next\n"), "", ""]);
  });
}
