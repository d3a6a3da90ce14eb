import { assert, assertEquals, assertInstanceOf, assertMatch } from "@std/assert";
import { BaseRequestHandler, type DatagramRequest, DatagramRequestHandler } from "../../../mod.ts";
import { decode, encode, MiB, onLinux, until } from "../../support/basics.ts";
import { datagramClient, exchange } from "../../support/clients.ts";
import { onBothPaths, overEachFamily, serveDatagrams } from "../../support/datagram_paths.ts";
import { EchoPacket } from "../../support/handlers.ts";
import { run } from "../../support/program.ts";
import { CONCURRENT, MODES, named, serve } from "../../support/servers.ts";

/** A child takes long to start, and cannot tell IPv6 from IPv4. */
const ALL = overEachFamily(MODES).filter((label) => label !== "ForkingUDPServer at ::1");

export class Twice extends BaseRequestHandler<DatagramRequest> {
  override async handle() {
    const [data, socket] = this.request;
    socket.sendto(data, this.clientAddress);
    await socket.sendto(`${data.length} bytes`, this.clientAddress);
  }
}

onBothPaths(ALL, "a request is [data, socket], and replies come from the server", async (name) => {
  await using s = serveDatagrams(name, Twice);
  using client = datagramClient(s.address);
  await client.send("abc");
  const [data, sender] = await client.conn.receive();
  assertEquals([decode(data), { ...sender }], ["abc", s.address]);
  assertEquals(await client.receive(), "3 bytes");
  assertEquals([await client.ask(""), await client.receive()], ["", "0 bytes"]);
});

onBothPaths(ALL, "when nothing was written, nothing is sent", async (name) => {
  await using s = serveDatagrams(
    name,
    EchoPacket,
    name.match(/^(A|T|F)/) ? { maxConcurrency: 1 } : {},
  );
  using client = datagramClient(s.address);
  await client.send("");
  assertEquals(await client.ask("next"), "next");
});

onBothPaths(ALL, "a datagram over maxPacketSize is dropped and reported", async (name) => {
  await using s = serveDatagrams(name, EchoPacket, { maxPacketSize: 4 });
  using client = datagramClient(s.address);
  await client.send("12345");
  assertEquals(await client.ask("1234"), "1234");
  assertInstanceOf(s.errors[0], RangeError);
  assertEquals(s.log.warnings.length, 1);
  assertMatch(s.log.warnings[0], /maxPacketSize, 4 bytes/);
});

onBothPaths(
  named(MODES, ["UnixDatagram"]),
  "a sender with no address is no error",
  async (name) => {
    await using s = serveDatagrams(name, EchoPacket);
    let ended = 0;
    s.server.closeRequest = () => void ended++;
    const sender = Deno.listenDatagram({ transport: "unixpacket" } as never);
    await sender.send(encode("one way"), s.address);
    sender.close();
    await until(() => ended === 1);
    assertEquals(s.errors, []);
  },
);

onBothPaths(["UDPServer"], "a large datagram is never cut short", async (name) => {
  if (onLinux.ignore) return;
  await using s = serveDatagrams(name, EchoPacket);
  const text = "x".repeat(65507);
  assert(await exchange(s.address, text) === text);
});

onBothPaths(["UDPServer"], "a reply too large reaches handleError with its size", async () => {
  class Verbose extends DatagramRequestHandler {
    override handle = () => this.wfile.write(new Uint8Array(70_000));
  }
  await using s = serveDatagrams("UDPServer", Verbose);
  using client = datagramClient(s.address);
  await client.send("a");
  assertMatch((await s.firstError()).message, /send 70000 bytes to 127.0.0.1/);
});

onBothPaths(
  overEachFamily(["Async", "Threading"]),
  "replies reach their own senders",
  async (name) => {
    await using s = serveDatagrams(name, EchoPacket);
    await Promise.all(Array.from({ length: 8 }, async (_, i) => {
      using client = datagramClient(s.address);
      for (let n = 0; n < 50; n++) assertEquals(await client.ask(`${i}.${n}`), `${i}.${n}`);
    }));
    assertEquals(s.errors, []);
  },
);

export class Hold extends DatagramRequestHandler {
  override async handle() {
    if (this.signal.aborted) return;
    await new Promise((resolve) => this.signal.addEventListener("abort", resolve));
  }
}

onBothPaths(
  named(CONCURRENT, ["UDP"]),
  "a flood at the limit is left to the kernel",
  async (name) => {
    await using s = serveDatagrams(name, Hold, { maxConcurrency: 2 });
    let taken = 0;
    s.server.verifyRequest = () => ++taken > 0;
    using client = datagramClient(s.address);
    await client.send("first");
    await until(() => taken === 1);
    for (let i = 0; i < 5000; i++) await client.send("flood");
    await until(() => taken >= 2);
    assertEquals(taken, 2);
  },
);

onBothPaths(
  named(["Async", "Threading"], ["UnixDatagram"]),
  "it replies with its queue full",
  async (name) => {
    await using s = serveDatagrams(name, EchoPacket);
    await using flood = run(`
    await Promise.all([1, 2, 3].map(async () => {
      const sender = Deno.listenDatagram({ transport: "unixpacket" });
      for (let i = 0; i < 3000; i++) await sender.send(new Uint8Array(1), ${
      JSON.stringify(s.address)
    });
    }));`);
    let flooding = true;
    flood.ended.then(() => flooding = false);
    using client = datagramClient(s.address);
    while (flooding) assertEquals(await client.ask("a"), "a");
    assertEquals([(await flood.ended).code, s.errors], [0, []]);
  },
);

onBothPaths(overEachFamily([""]), "the server says which path it takes", async (name, path) => {
  await using s = serveDatagrams(name, EchoPacket);
  const expected = path === "native" ? [true, 0] : [false, null];
  assertEquals([s.socket.native, s.socket.drops], expected);
  await s.server.serverClose();
  assertEquals([s.socket.native, s.socket.drops], [false, null]);
});

onBothPaths(["UnixDatagramServer"], "only the sender's own leaving is excused", async (name) => {
  class Forward extends DatagramRequestHandler {
    override async handle() {
      await this.socket.sendto("a", decode(this.packet) || this.clientAddress);
    }
  }
  await using s = serveDatagrams(name, Forward);
  const gate = Promise.withResolvers<boolean>();
  s.server.verifyRequest = () => gate.promise;
  {
    using client = datagramClient(s.address);
    for (const to of ["", "nobody"]) await client.send(to);
  }
  gate.resolve(true);
  await until(() => s.errors.length === 2);
  assertEquals([s.log.warnings.length, s.log.errors.length], [0, 1]);
  assertMatch(s.log.errors[0], /Cannot send 1 bytes to "nobody"/);
});

onBothPaths(["UDPServer", "UDPServer at ::"], "sendto takes each form of a host", async (name) => {
  await using s = serveDatagrams(name, EchoPacket);
  using client = datagramClient({ transport: "udp", hostname: "127.0.0.1" });
  const { port } = client.conn.addr as Deno.NetAddr;
  // The resolver takes the last for 127.0.0.1, as it does a name.
  const forms = name === "UDPServer" ? ["localhost", "127.1"] : ["localhost", "::FFFF:7f00:1"];
  for (const host of ["127.0.0.1", ...forms, "127.0.0.1"]) {
    assertEquals(await s.socket.sendto(host, [host, port]), host.length);
    assertEquals(await client.receive(), host);
  }
  assertEquals(await s.socket.sendto("", ["127.0.0.1", port]), 0);
  assertEquals(await client.receive(), "");
});

onBothPaths(["UDPServer at ::1"], "sendto takes localhost as ::1", async (name) => {
  await using s = serveDatagrams(name, EchoPacket);
  using client = datagramClient({ transport: "udp", hostname: "::1" });
  await s.socket.sendto("hello", ["localhost", (client.conn.addr as Deno.NetAddr).port]);
  assertEquals(await client.receive(), "hello");
});

Deno.test("a datagram handler can replace its rfile", async () => {
  class Unwrapping extends DatagramRequestHandler {
    override setup() {
      const inner: DatagramRequest = [this.packet.subarray(4), this.socket];
      this.rfile = new DatagramRequestHandler(inner, this.clientAddress, this.server).rfile;
    }
    override async handle() {
      await this.wfile.write(await this.rfile.read());
    }
  }
  await using s = serve("UDPServer", Unwrapping);
  assertEquals(await exchange(s.address, "headbody"), "body");
});

Deno.test("flush() does not split the reply to a datagram", async () => {
  class Flushing extends DatagramRequestHandler {
    override async handle() {
      await this.wfile.write("one ");
      await this.wfile.flush();
      await this.wfile.write("reply");
    }
  }
  await using s = serve("UDPServer", Flushing);
  assertEquals(await exchange(s.address, "?"), "one reply");
});

Deno.test("a write that takes the reply to a datagram over 16 MiB is refused whole", async () => {
  class Excessive extends DatagramRequestHandler {
    override async handle() {
      await this.wfile.write(">");
      try {
        await this.wfile.write(new Uint8Array(16 * MiB));
      } catch (error) {
        await this.wfile.write(String(error));
      }
    }
  }
  await using s = serve("UDPServer", Excessive);
  assertEquals(
    await exchange(s.address, "?"),
    ">RangeError: Cannot write: a reply of 16777217 bytes does not fit in a datagram",
  );
});
