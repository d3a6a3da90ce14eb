import { assert, assertEquals, assertInstanceOf, assertMatch } from "@std/assert";
import { BaseRequestHandler, type DatagramRequest, DatagramRequestHandler } from "../mod.ts";
import { decode, encode, onLinux, until } from "./support/basics.ts";
import { datagramClient, exchange } from "./support/clients.ts";
import { onBothPaths, onPath } from "./support/datagram_paths.ts";
import { EchoPacket } from "./support/handlers.ts";
import { run } from "./support/program.ts";
import { CONCURRENT, MODES, named, serve } from "./support/servers.ts";

const TRANSPORTS = ["UDP", "UnixDatagram"];
const ALL = named(MODES, TRANSPORTS);

export class Twice extends BaseRequestHandler<DatagramRequest> {
  override async handle() {
    const [data, socket] = this.request;
    socket.sendto(data, this.clientAddress);
    await socket.sendto(`${data.length} bytes`, this.clientAddress);
  }
}

onBothPaths(ALL, "a request is [data, socket], and replies come from the server", async (name) => {
  await using s = serve(name, Twice);
  using client = datagramClient(s.address);
  await client.send("abc");
  const [data, sender] = await client.conn.receive();
  assertEquals([decode(data), { ...sender }], ["abc", s.address]);
  assertEquals(await client.receive(), "3 bytes");
  assertEquals([await client.ask(""), await client.receive()], ["", "0 bytes"]);
});

onBothPaths(ALL, "when nothing was written, nothing is sent", async (name) => {
  await using s = serve(name, EchoPacket, name.match(/^(A|T|F)/) ? { maxConcurrency: 1 } : {});
  using client = datagramClient(s.address);
  await client.send("");
  assertEquals(await client.ask("next"), "next");
});

onBothPaths(ALL, "a datagram over maxPacketSize is dropped and reported", async (name) => {
  await using s = serve(name, EchoPacket, { maxPacketSize: 4 });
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
    await using s = serve(name, EchoPacket);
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
  await using s = serve(name, EchoPacket);
  const text = "x".repeat(65507);
  assert(await exchange(s.address, text) === text);
});

onBothPaths(["UDPServer"], "a reply too large reaches handleError with its size", async () => {
  class Verbose extends DatagramRequestHandler {
    override handle = () => this.wfile.write(new Uint8Array(70_000));
  }
  await using s = serve("UDPServer", Verbose);
  using client = datagramClient(s.address);
  await client.send("a");
  assertMatch((await s.firstError()).message, /send 70000 bytes to 127.0.0.1/);
});

onBothPaths(
  named(["Async", "Threading"], TRANSPORTS),
  "replies reach their own senders",
  async (name) => {
    await using s = serve(name, EchoPacket);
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
    await using s = serve(name, Hold, { maxConcurrency: 2 });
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

Deno.test(
  "portable: a Unix client that stops reading is named",
  { ...onPath.portable, ...onLinux },
  async () => {
    class Chatter extends DatagramRequestHandler {
      override async handle() {
        const count = Number(decode(this.packet));
        for (let i = 0; i < count; i++) await this.socket.sendto("blah", this.clientAddress);
      }
    }
    await using s = serve("AsyncUnixDatagramServer", Chatter);
    {
      using deaf = datagramClient(s.address);
      await deaf.send("100000");
      await until(() => s.log.warnings.length > 0);
      assertMatch(s.log.warnings[0], /client" reads its replies or closes/);
    }
    assertEquals(await exchange(s.address, "1"), "blah");
    assertEquals(s.log.errors, []);
  },
);

onBothPaths(
  named(["Async", "Threading"], ["UnixDatagram"]),
  "it replies with its queue full",
  async (name) => {
    await using s = serve(name, EchoPacket);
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
