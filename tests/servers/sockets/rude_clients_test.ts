/** Clients that are rude, slow or many. */

import { assert, assertEquals, assertInstanceOf, assertLess, assertMatch } from "@std/assert";
import { BaseRequestHandler, StreamRequestHandler } from "../../../mod.ts";
import { Backoff } from "../../../servers/lifecycle/backoff.ts";
import { digest, MiB, onLinux, pattern, until } from "../../support/basics.ts";
import { connect, connectTls, exchange, reset } from "../../support/clients.ts";
import { Echo } from "../../support/handlers.ts";
import { EVALUATOR, run, serving } from "../../support/program.ts";
import { bind, CONCURRENT, MODES, named, serve, testEach } from "../../support/servers.ts";
import { TLS } from "../../support/tls.ts";

const TCP = named(MODES);
const STREAMS = named(MODES, ["TCP", "UnixStream"]);

/** Saves a start of Deno for each of many requests. */
const prefork = (name: string) =>
  name.startsWith("Forking") ? { maxRequestsPerChild: 1e9, maxChildren: 2 } : {};

testEach(TCP, "resets before and after the accept leave no log", async (name) => {
  await using s = bind(name, Echo, prefork(name));
  for (let i = 0; i < 10; i++) await reset(s.address);
  s.server.serveForever();
  assertEquals(await exchange(s.address, "a"), "a");
  for (let i = 0; i < 20; i++) await reset(s.address, i % 2 ? "half\na line" : "");
  assertEquals(await exchange(s.address, "b"), "b");
  await s.server.serverClose();
  assertEquals([s.log.errors, s.log.warnings], [[], []]);
});

export class Database extends BaseRequestHandler {
  override handle() {
    throw new Deno.errors.ConnectionReset("the database hung up");
  }
}

testEach(TCP, "a reset on the handler's own connection is logged in full", async (name) => {
  await using s = serve(name, Database);
  await exchange(s.address);
  assertInstanceOf(s.errors[0], Deno.errors.ConnectionReset);
  assertMatch(s.log.errors[0], /database hung up\n.*at /);
});

Deno.test("back-off doubles from 5 ms to 1 s, and only its first failure is new", () => {
  const backoff = new Backoff();
  const failures = Array.from({ length: 10 }, () => backoff.fail("EMFILE"));
  const milliseconds = failures.map(({ seconds }) => seconds * 1000);
  assertEquals(milliseconds, [5, 10, 20, 40, 80, 160, 320, 640, 1000, 1000]);
  assertEquals(failures.filter(({ isNew }) => isNew), [failures[0]]);
  backoff.succeed();
  assertEquals(backoff.fail("EMFILE"), { seconds: 0.005, isNew: false });
});

testEach(TCP, "out of descriptors, it warns once, backs off and recovers", async (name) => {
  const source = `${EVALUATOR}
    if (import.meta.main) {
      const hoard = [], times = [];
      class Server extends S.${name} {
        serviceActions() {
          if (times.length > 0 || hoard.length > 0) return;
          try { while (true) hoard.push(Deno.openSync("/dev/null")) } catch { console.log("full") }
        }
        getRequest() {
          return super.getRequest().catch((error) => {
            if (times.push(performance.now()) === 8) {
              for (const file of hoard) file.close();
              console.log("paused for", Math.ceil(times[7] - times[0]));
            }
            throw error;
          });
        }
      }
      const server = new Server(["127.0.0.1", 0], Handler);
      console.log(JSON.stringify(server.serverAddress));
      await server.serveForever(0.01);
    }`;
  await using program = run(source, { wrapper: ["sh", "-c", 'ulimit -n 200 && exec "$@"', "sh"] });
  await program.waitFor(/full/);
  assertEquals(await exchange(await program.address(), "6 * 7"), "42\n");
  // A lower bound, which no load on the machine can break.
  assert(
    Number((await program.waitFor(/paused for (\d+)/))[1]) >= 5 + 10 + 20 + 40 + 80 + 160 + 320,
  );
  assertMatch(program.output.stderr, /^Cannot take a request.*Too many open files.*\n$/);
});

testEach(TCP, "1,000 clients connect at once, and none is refused", async (name) => {
  await using s = bind(name, Echo, prefork(name));
  const clients = await Promise.all(Array.from({ length: 1000 }, () => connect(s.address)));
  s.server.serveForever();
  await Promise.all(clients.map(async (opened, i) => {
    using client = opened;
    assertEquals(await client.ask(`${i}`), `${i}`);
  }));
});

export class Download extends StreamRequestHandler {
  override async handle() {
    await this.rfile.read();
    const bytes = pattern(24 * MiB);
    for (const [from, to] of [[0, 10], [10, 20 * MiB], [20 * MiB]]) {
      this.wfile.write(bytes.subarray(from, to));
    }
  }
}

testEach([...STREAMS, "TLS"], "24 MiB reach a slow, half-closed reader in order", async (name) => {
  const tls = name === "TLS";
  await using s = tls ? serve("AsyncTCPServer", Download, { tls: TLS }) : serve(name, Download);
  using client = await (tls ? connectTls : connect)(s.address);
  await client.send("go");
  await client.conn.closeWrite();
  assertEquals(await digest(await client.bytes(0.005)), await digest(pattern(24 * MiB)));
});

export class Curt extends StreamRequestHandler {
  override handle = () => this.wfile.write("too large");
}

testEach(STREAMS, "a client can finish a 16 MiB upload that was answered early", async (name) => {
  await using s = serve(name, Curt);
  using client = await connect(s.address);
  assertEquals(await exchange(s.address), "too large", "the next client does not wait");
  await client.send(new Uint8Array(16 * MiB));
  assertEquals(await client.rest(), "too large");
});

Deno.test("closing a connection drains no more than 32 MiB, and for no more than 2 s", async () => {
  await using s = serve("TCPServer", Curt);
  using flood = await connect(s.address);
  let sent = 0;
  const chunk = new Uint8Array(MiB);
  while (sent < 200 && await flood.send(chunk).then(() => true, () => false)) sent++;
  assertLess(sent, 100);
  using drip = await connect(s.address);
  await until(() => drip.send("a").then(() => false, () => true));
});

testEach(TCP, "a line that never ends is a RangeError at maxReadSize", async (name) => {
  await using s = serve(name, Echo);
  using client = await connect(s.address);
  await client.send(new Uint8Array(16 * MiB + 1));
  assertEquals(await client.rest(), "");
  assertInstanceOf(s.errors[0], RangeError);
  assertEquals([s.log.errors.length, s.log.warnings.length], [0, 1]);
  assertEquals(await exchange(s.address, "a"), "a");
});

export class Impatient extends Echo {
  static override timeout = 0.05;
}

export class Firehose extends Impatient {
  override async handle() {
    const chunk = new Uint8Array(MiB);
    for (let i = 0; i < 100; i++) await this.wfile.write(chunk);
  }
}

for (const [Handler, action] of [[Impatient, "read"], [Firehose, "write"]] as const) {
  testEach(TCP, `timeout ends a ${action} that the client holds up`, async (name) => {
    await using s = serve(name, Handler);
    using client = await connect(s.address);
    assertInstanceOf(await s.firstError(), Deno.errors.TimedOut);
    assertMatch(s.log.warnings.join(), new RegExp(`Cannot ${action}: timed out after 0.05 s$`));
    assertLess((await client.bytes()).length, 50 * MiB);
  });
}

export class Careless extends BaseRequestHandler {
  override async handle() {
    const chunk = new Uint8Array(MiB);
    const writes = Array.from({ length: 300 }, () => this.request.sendall(chunk));
    await writes.at(-1);
  }
}

testEach(TCP, "writes that nobody awaits cannot pile up without bound", async (name) => {
  await using s = serve(name, Careless);
  using _client = await connect(s.address);
  assertMatch((await s.firstError()).message, /256 MiB are waiting/);
});

testEach(TCP, "it speaks TLS", async (name) => {
  await using s = serve(name, Echo, { tls: TLS });
  using client = await connectTls(s.address);
  assertEquals(await client.ask("secret"), "secret");
  await client.conn.closeWrite();
  assertEquals(await client.rest(), "");
});

testEach(named(CONCURRENT), "a stalled or botched handshake delays nobody", async (name) => {
  await using s = serve(name, Echo, { tls: TLS, closeTimeout: 0 });
  using _stalled = await connect(s.address);
  using botched = await connect(s.address);
  await botched.send("GET / HTTP/1.1\r\n\r\n");
  await s.firstError();
  using client = await connectTls(s.address);
  assertEquals(await client.ask("next"), "next");
  assertEquals([s.log.errors.length, s.log.warnings.length], [0, 1]);
});

testEach(TCP, "timeout ends a stalled handshake", async (name) => {
  await using s = serve(name, Impatient, { tls: TLS });
  using _stalled = await connect(s.address);
  assertInstanceOf(await s.firstError(), Deno.errors.TimedOut);
});

for (const name of TCP) {
  const count = Number(Deno.env.get("SOAK_REQUESTS") ?? 2000);
  Deno.test(`${name}: ${count} short requests leave no heap or descriptor`, onLinux, async () => {
    const handler = `
      export class Handler extends S.StreamRequestHandler {
        static timeout = 600;
        async handle() {
          this.signal.addEventListener("abort", () => this.wfile.write("closing"));
          const line = await this.rfile.readline();
          await this.wfile.write(line.length > 1 ? await this.server.call("usage") : line);
        }
      }
      S.BaseServer.prototype.usage = async () => {
        // While this request holds the one child, a spare starts. Wait until it has connected.
        do await new Promise((resolve) => setTimeout(resolve, 50));
        while ([...Deno.readDirSync("tmp")].length > 1);
        gc();
        const links = [...Deno.readDirSync("/proc/self/fd")].length;
        return JSON.stringify([Deno.memoryUsage().heapUsed, links]);
      };`;
    const one = {
      ThreadingTCPServer: { maxThreads: 1 },
      ForkingTCPServer: { ...prefork(name), maxChildren: 1 },
    }[name];
    const flags = ["-A", "--v8-flags=--expose-gc"];
    await using program = run(handler + serving(name, one), { flags });
    const address = await program.address();
    async function usageAfter(requests: number) {
      await Promise.all(Array.from({ length: 10 }, async () => {
        for (let i = 0; i < requests / 10; i++) assertEquals(await exchange(address, "\n"), "\n");
      }));
      return JSON.parse(await exchange(address, "usage"));
    }
    const [heap, descriptors] = await usageAfter(2000);
    const [heapAfter, descriptorsAfter] = await usageAfter(count);
    assertEquals(descriptorsAfter, descriptors);
    // Compiled code comes and goes by this much. One request's objects are over 2 KB.
    assertLess(heapAfter - heap, MiB);
  });
}

for (const name of TCP) {
  Deno.test(
    `${name}: abort() frees the descriptor of a client that does not read`,
    onLinux,
    async () => {
      const handler = `
      export class Handler extends S.StreamRequestHandler {
        async handle() {
          if (await this.rfile.line() === "TLS") {
            await this.wfile.write("ready\\n");
            await this.request.startTls(${JSON.stringify(TLS)});
          }
          this.wfile.write(new Uint8Array(64 << 20));
          await new Promise((resolve) => setTimeout(resolve, 50));
          this.request.abort();
          console.log("aborted");
        }
      }`;
      await using program = run(handler + serving(name));
      const address = await program.address();
      /** A socket that no process holds has no inode. */
      const held = () =>
        Deno.readTextFileSync("/proc/net/tcp").split("\n").map((row) => row.trim().split(/ +/))
          .filter((row) => parseInt(row[1]?.split(":")[1], 16) === address.port && row[9] !== "0");
      using plain = await connect(address);
      await plain.send("\n");
      const opened = await connect(address);
      await opened.ask("TLS");
      const options = { hostname: "localhost", caCerts: [TLS.cert] };
      using secure = await Deno.startTls(opened.conn as Deno.TcpConn, options);
      await secure.handshake();
      await program.waitFor(/aborted\naborted/);
      await until(() => held().every((row) => row[3] === "0A"));
      assertEquals(held().length, 1, "the listener");
    },
  );
}
