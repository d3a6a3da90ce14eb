import { assertEquals, assertInstanceOf, assertMatch } from "@std/assert";
import { BaseRequestHandler, StreamRequestHandler } from "../../mod.ts";
import { decode, encode } from "../support/basics.ts";
import { connect, exchange } from "../support/clients.ts";
import { run, serving } from "../support/program.ts";
import { bind, MODES, named, serve, testEach } from "../support/servers.ts";

/** Tells the client each step, and throws in those that the client named. */
export class Steps extends BaseRequestHandler {
  mark = ";";
  failing = "";

  async step(name: string) {
    await this.request.sendall(name + this.mark);
    if (this.failing.includes(name)) throw new Error(name);
  }
  override async setup() {
    this.failing = decode(await this.request.recv(100));
    await this.step("setup");
  }
  override handle = () => this.step("handle");
  override finish = () => this.step("finish");
}

testEach(named(MODES), "finish runs when handle throws, and not when setup does", async (name) => {
  await using s = serve(name, Steps);
  assertEquals(await exchange(s.address, "none"), "setup;handle;finish;");
  assertEquals(await exchange(s.address, "handle"), "setup;handle;finish;");
  assertEquals(await exchange(s.address, "setup"), "setup;");
  await exchange(s.address, "handle finish");
  assertEquals(s.errors.slice(0, 2).map((error) => error.message), ["handle", "setup"]);
  assertInstanceOf(s.errors[2], AggregateError);
  assertEquals(s.errors[2].errors.map((error) => error.message), ["handle", "finish"]);
});

export class Doubly extends BaseRequestHandler {
  override handle() {
    using _ = { [Symbol.dispose]: () => void JSON.parse("of the disposal") };
    throw new RangeError("of the block");
  }
  override finish() {
    throw new Error("of finish");
  }
}

testEach(named(MODES), "both errors of a SuppressedError arrive and are logged", async (name) => {
  await using s = serve(name, Doubly);
  await exchange(s.address);
  const [both] = (await s.firstError() as AggregateError).errors;
  assertInstanceOf(both, SuppressedError);
  assertInstanceOf(both.suppressed, RangeError);
  assertInstanceOf(both.error, SyntaxError);
  assertMatch(s.log.errors[0], /RangeError: of the block[^]*SyntaxError: .*of the disposal/);
});

export class Mixed extends StreamRequestHandler {
  override async handle() {
    const { rfile, wfile, connection } = this;
    const parts = [
      await rfile.readline(),
      await connection.recv(2),
      await rfile.read(3),
      await rfile.readline(2),
      await rfile.read(0),
      await rfile.read(),
      await rfile.readline(),
      await connection.recv(1),
    ];
    // None of these is awaited.
    parts.forEach((part, i) => i % 2 ? connection.sendall(part) : wfile.write(`[${decode(part)}]`));
  }
}

testEach(named(MODES), "recv and rfile mix, and writes keep their call order", async (name) => {
  await using s = serve(name, Mixed);
  assertEquals(await exchange(s.address, "one\nabcdefghi\nj"), "[one\n]ab[cde]fg[]hi\nj[]");
});

export class Streams extends BaseRequestHandler {
  override async handle() {
    await this.request.readable.pipeThrough(new TextDecoderStream())
      .pipeThrough(new TransformStream({ flush: (out) => out.enqueue(" and the end") }))
      .pipeTo(this.request.writable);
  }
}

testEach(named(MODES), "the end of readable leaves writable open", async (name) => {
  await using s = serve(name, Streams);
  assertEquals(await exchange(s.address, "the start"), "the start and the end");
});

export class Patient extends StreamRequestHandler {
  override async handle() {
    await this.rfile.read(1);
    this.request.settimeout(0.01);
    const error = await this.rfile.readline().catch((error) => error);
    this.request.settimeout(null);
    await this.wfile.write(`${error instanceof Deno.errors.TimedOut}\n`);
    await this.wfile.write(await this.rfile.readline());
  }
}

testEach(named(MODES), "a read that times out loses no bytes", async (name) => {
  await using s = serve(name, Patient);
  using client = await connect(s.address);
  await client.send("-half");
  assertEquals(await client.line(), "true");
  assertEquals(await client.ask(" and half"), "half and half");
});

export class HalfClose extends StreamRequestHandler {
  override async handle() {
    this.wfile.write("all of it");
    await this.request.closeWrite();
    const late = await this.wfile.write("more").catch((error) => error.name);
    throw new Error(`${late}, then read ${decode(await this.rfile.read())}`);
  }
}

testEach(named(MODES), "closeWrite() ends the output and leaves the input", async (name) => {
  await using s = serve(name, HalfClose);
  using client = await connect(s.address);
  assertEquals(await client.rest(), "all of it");
  await client.send("this");
  await client.conn.closeWrite();
  assertEquals((await s.firstError()).message, "BadResource, then read this");
});

export class EarlyClose extends BaseRequestHandler {
  override async handle() {
    this.request.sendall("bye");
    this.request.close();
    await new Promise((resolve) => this.signal.addEventListener("abort", resolve));
  }
}

testEach(
  named(MODES),
  "close() sends what was written, while the handler runs on",
  async (name) => {
    await using s = serve(name, EarlyClose);
    assertEquals(await exchange(s.address), "bye");
  },
);

export class Reuse extends StreamRequestHandler {
  override async handle() {
    const kept = await Array.fromAsync({ length: 3 }, () => this.rfile.readline());
    const scratch = new Uint8Array(2);
    for (const line of kept) {
      scratch.set(line);
      await this.wfile.write(scratch);
      scratch.fill(0);
    }
  }
}

testEach(named(MODES), "bytes in may be kept, and bytes out reused", async (name) => {
  await using s = serve(name, Reuse);
  assertEquals(await exchange(s.address, "a\nb\nc\nunread"), "a\nb\nc\n");
});

export class Dawdle extends StreamRequestHandler {
  override async handle() {
    await this.wfile.write(await this.rfile.readline());
    await new Promise((resolve) => this.signal.addEventListener("abort", resolve));
  }
}

testEach(named(MODES), "a reply needs no flush, even with more input buffered", async (name) => {
  await using s = serve(name, Dawdle);
  using client = await connect(s.address);
  assertEquals(await client.ask("first\nsecond"), "first");
});

export class Buffered extends StreamRequestHandler {
  static override wbufsize = 1024;

  override async handle() {
    await this.wfile.write("name?\n");
    await this.wfile.write(await this.rfile.readline());
  }
}

testEach(named(MODES), "buffered output goes before a wait, and at the end", async (name) => {
  await using s = serve(name, Buffered);
  using client = await connect(s.address);
  assertEquals(await client.line(), "name?");
  assertEquals(await client.ask("Deno"), "Deno");
});

Deno.test("lines() drops LF and CRLF, and keeps all other text", async () => {
  class Lines extends StreamRequestHandler {
    override rbufsize = 1;
    override async handle() {
      await this.wfile.write(JSON.stringify(await Array.fromAsync(this.rfile.lines())));
    }
  }
  await using s = serve("TCPServer", Lines);
  const reply = await exchange(s.address, "é😀\r\n\n\ufeffa\rb\r\r\nlast\r");
  assertEquals(JSON.parse(reply), ["é😀", "", "\ufeffa\rb\r", "last\r"]);
});

Deno.test("maxReadSize bounds unsized reads only, and a huge size costs nothing", async () => {
  class Small extends StreamRequestHandler {
    override maxReadSize = 4;
    override async handle() {
      await this.wfile.write(await this.rfile.readline());
      await this.wfile.write(await this.rfile.read().catch((error) => encode(error.name)));
      await this.wfile.write(await this.rfile.read(2 ** 50));
    }
  }
  await using s = serve("TCPServer", Small);
  assertEquals(await exchange(s.address, "abc\n1234"), "abc\n1234");
  assertEquals(await exchange(s.address, "abc\n12345"), "abc\nRangeError12345");
  assertEquals(await exchange(s.address, "abcd\n"), "");
  assertInstanceOf(s.errors[0], RangeError);
});

Deno.test("a handler's slips get errors that name them", async () => {
  const slips = [
    [(handler) => handler.wfile.write(5 as never), /send 5/],
    [(handler) => handler.rfile.read(1.5), /1.5 as a size/],
    [(handler) => handler.request.recv(undefined as never), /undefined as a size/],
    [(handler) => handler.request.settimeout(-1), /-1 as timeout/],
  ] as [(handler: StreamRequestHandler) => unknown, RegExp][];
  for (const [slip, message] of slips) {
    class Slip extends StreamRequestHandler {
      override handle = async () => void await slip(this);
    }
    await using s = serve("TCPServer", Slip);
    await exchange(s.address);
    assertMatch(s.errors[0].message, message);
  }
  class NoSuper extends Mixed {
    override setup() {}
  }
  await using s = serve("TCPServer", NoSuper);
  await exchange(s.address);
  assertMatch(s.errors[0].message, /super\.setup\(\)/);
});

Deno.test("Python's test for the end of input is an error, and no frozen server", async () => {
  class Ported extends BaseRequestHandler {
    override async handle() {
      while (await this.request.recv(1024));
    }
  }
  await using s = serve("AsyncTCPServer", Ported);
  await exchange(s.address, "a");
  assertMatch(s.errors[0].message, /test its length/);
});

testEach(named(MODES), "an awaited write goes out before Deno.exit()", async (name) => {
  const exit = `
    export class Handler extends S.StreamRequestHandler {
      async handle() {
        await this.wfile.write(await this.rfile.readline());
        Deno.exit();
      }
    }`;
  await using program = run(exit + serving(name));
  using client = await connect(await program.address());
  assertEquals(await client.ask("bye\nunread"), "bye");
});

export class Greeter extends StreamRequestHandler {
  override async handle() {
    while (await this.wfile.write("hello").then(() => true, () => false));
    throw new Error(`read ${(await this.rfile.read()).length}`);
  }
}

testEach(named(MODES, ["UnixStream"]), "a failed write loses no input", async (name) => {
  await using s = bind(name, Greeter);
  {
    using client = await connect(s.address);
    await client.send(new Uint8Array(200_000));
  }
  s.server.serveForever();
  assertEquals((await s.firstError()).message, "read 200000");
});

Deno.test("lines() with an aborted signal throws its reason, and leaves the line unread", async () => {
  class Aborted extends StreamRequestHandler {
    override async handle() {
      const stop = new AbortController();
      try {
        for await (const line of this.rfile.lines({ signal: stop.signal })) {
          stop.abort(new Error(`stopped after ${line}`));
        }
      } catch (error) {
        await this.wfile.write(`${error}, before ${await this.rfile.line()}`);
      }
    }
  }
  await using s = serve("TCPServer", Aborted);
  assertEquals(await exchange(s.address, "one\ntwo\n"), "Error: stopped after one, before two");
});

Deno.test("a stream handler refuses a request that is no socket", async () => {
  await using s = serve("TCPServer", Mixed);
  const finish = s.server.finishRequest.bind(s.server);
  s.server.finishRequest = (_, from) => finish("text" as never, from);
  assertEquals(await exchange(s.address), "");
  assertEquals(
    String(await s.firstError()),
    `TypeError: Cannot handle "text": it is not a stream server's request`,
  );
});
