import { assert, assertEquals, assertMatch, assertThrows } from "@std/assert";
import fc from "fast-check";
import {
  AsyncTCPServer,
  StreamRequestHandler,
  TCPServer,
  UDPServer,
  UnixStreamServer,
} from "../../../mod.ts";
import { parseHeader } from "../../../servers/sockets/proxy_protocol/header.ts";
import { encode, until } from "../../support/basics.ts";
import { Client, connect, exchange, reset } from "../../support/clients.ts";
import { Echo, EchoPacket } from "../../support/handlers.ts";
import { LOOPBACK, MODES, named, serve, testEach } from "../../support/servers.ts";
import { TLS } from "../../support/tls.ts";

const SEEDED = { seed: 43278, numRuns: 500 };
const TRUSTING = { proxyProtocol: ["::1", "127.0.0.0/8"] };
const TEXT = "PROXY TCP4 192.0.2.7 198.51.100.1 4000 25\r\n";

function binary(command: number, kind: number, rest: number[]) {
  const start = encode("\r\n\r\n\0\r\nQUIT\n");
  return Uint8Array.of(...start, command, kind, rest.length >> 8, rest.length & 255, ...rest);
}

const tcp = (hostname: string, port: number) => ({ transport: "tcp", hostname, port });
const twoBytes = (value: number) => [value >> 8, value & 255];

/** An address as a header's text, as its bytes, and as a handler has to see it. */
const ipv4 = fc.uint8Array({ minLength: 4, maxLength: 4 })
  .map((bytes) => ({ text: bytes.join("."), bytes: [...bytes], seen: bytes.join(".") }));
const ipv6 = fc.oneof(
  fc.array(fc.integer({ min: 1, max: 65535 }), { minLength: 8, maxLength: 8 }).map((groups) => ({
    text: groups.map((group) => group.toString(16).toUpperCase().padStart(4, "0")).join(":"),
    bytes: groups.flatMap(twoBytes),
    seen: groups.map((group) => group.toString(16)).join(":"),
  })),
  fc.constant({ text: "0:0::1", bytes: [...Array(15).fill(0), 1], seen: "::1" }),
  ipv4.map(({ text, bytes, seen }) => ({
    text: `::ffff:${text}`,
    bytes: [...Array(10).fill(0), 255, 255, ...bytes],
    seen,
  })),
);

const header = fc.record({
  hosts: fc.oneof(fc.tuple(ipv4, ipv4), fc.tuple(ipv6, ipv6)),
  ports: fc.tuple(fc.nat(65535), fc.nat(65535)),
  isText: fc.boolean(),
  extras: fc.array(fc.nat(255)),
}).map(({ hosts: [from, to], ports, isText, extras }) => {
  const six = from.bytes.length === 16;
  const bytes = isText
    ? encode(`PROXY TCP${six ? 6 : 4} ${from.text} ${to.text} ${ports.join(" ")}\r\n`)
    : binary(0x21, six ? 0x21 : 0x11, [
      ...from.bytes,
      ...to.bytes,
      ...ports.flatMap(twoBytes),
      ...extras,
    ]);
  return { bytes, ends: [tcp(from.seen, ports[0]), tcp(to.seen, ports[1])] };
});

Deno.test("any header is read whole, whatever follows, and no part of one passes for it", () => {
  fc.assert(
    fc.property(header, fc.uint8Array(), ({ bytes, ends }, payload) => {
      const all = Uint8Array.of(9, ...bytes, ...payload).subarray(1);
      assertEquals<unknown>(parseHeader(all), { length: bytes.length, ends });
      for (let i = 0; i < bytes.length; i++) {
        assertEquals(parseHeader(all.subarray(0, i)), undefined);
      }
    }),
    SEEDED,
  );
});

Deno.test("a damaged header is refused with a cause, or gives addresses that are sound", () => {
  let refusals = 0;
  fc.assert(
    fc.property(header, fc.nat(), fc.nat(255), ({ bytes }, at, value) => {
      const damaged = Uint8Array.of(...bytes.with(at % bytes.length, value), ...Array(200).fill(0));
      try {
        const { length = 0, ends = [] } = parseHeader(damaged) ?? {};
        assert(length <= damaged.length);
        for (const end of ends) {
          if ("port" in end) assert(end.port <= 65535 && /^[\da-f:.]+$/.test(end.hostname));
        }
      } catch (error) {
        if (!(error instanceof Deno.errors.InvalidData)) throw error;
        refusals++;
      }
    }),
    SEEDED,
  );
  assert(refusals > 100);
});

Deno.test("what the specification forbids is refused, and what has no address gives none", () => {
  const forbidden = [
    ...[["192.0", "192.00"], ["4000", "04000"], ["25", "65536"], ["TCP4", "TCP6"], ["TCP4", "UDP4"]]
      .map(([good, bad]) => TEXT.replace(good, bad)),
    TEXT.replace(" 25", "  25"),
    TEXT.replace("\r\n", "\n").repeat(3),
    "PROXY TCP6 fe80::1%eth0 ::1 1 2\r\n",
    `PROXY UNKNOWN ${"f".repeat(92)}\r\n`,
    "proxy ",
  ].map(encode);
  const addresses = Array(12).fill(1);
  forbidden.push(
    ...[[0x11, 0x11], [0x22, 0x11], [0x21, 0x41], [0x21, 0x13], [0x21, 0x21]]
      .map(([command, kind]) => binary(command, kind, addresses)),
  );
  for (const bytes of forbidden) assertThrows(() => parseHeader(bytes), Deno.errors.InvalidData);
  const bare = [
    encode("PROXY UNKNOWN\r\n"),
    encode(`PROXY UNKNOWN ${"f".repeat(91)}\r\n`),
    binary(0x20, 0xff, addresses),
    binary(0x21, 0, []),
  ];
  for (const bytes of bare) assertEquals(parseHeader(bytes), { length: bytes.length });
  const paths = [...Array(108).fill(0), ...encode("/run/é".padEnd(107, "\0"))];
  assertEquals<unknown>(parseHeader(binary(0x21, 0x31, paths))?.ends, [
    { transport: "unix", path: null },
    { transport: "unix", path: "/run/é" },
  ]);
});

export class Who extends StreamRequestHandler {
  override async handle() {
    const line = await this.rfile.line();
    await this.wfile.write(JSON.stringify([this.clientAddress, this.request.localAddress, line]));
  }
}

const ORIGINAL = [tcp("192.0.2.7", 4000), tcp("198.51.100.1", 25)];

testEach(
  named(MODES, ["TCP", "UnixStream"]),
  "hooks and handlers see the original addresses",
  async (name) => {
    await using s = serve(name, Who, name.includes("Unix") ? { proxyProtocol: true } : TRUSTING);
    const verified: unknown[] = [];
    s.server.verifyRequest = (request, from) => verified.push([from, request.localAddress]) > 0;
    assertEquals(JSON.parse(await exchange(s.address, `${TEXT}hi`)), [...ORIGINAL, "hi"]);
    using slow = await connect(s.address);
    const rest = [192, 0, 2, 7, 198, 51, 100, 1, 15, 160, 0, 25, ...Array(60_000).fill(4)];
    const bytes = Uint8Array.of(...binary(0x21, 0x11, rest), 10);
    for (
      const piece of [bytes.subarray(0, 5), bytes.subarray(5, 20), bytes.subarray(20)]
    ) await slow.send(piece);
    assertEquals(JSON.parse(await slow.rest()), [...ORIGINAL, ""]);
    assertEquals(verified, [ORIGINAL, ORIGINAL]);
    const [client, local] = JSON.parse(await exchange(s.address, "PROXY UNKNOWN\r\n"));
    assertEquals([client.hostname, local, s.log.warnings], [s.address.hostname, s.address, []]);
  },
);

Deno.test("what any other peer sends is never read as a header", async () => {
  await using s = serve("AsyncTCPServer", Who, { proxyProtocol: ["127.0.0.2/31", "::/0"] });
  const [client, , line] = JSON.parse(await exchange(s.address, TEXT));
  assertEquals([client.hostname, line], ["127.0.0.1", TEXT.trim()]);
});

Deno.test("a bad header is one line, a look at the port is none, and neither is served", async () => {
  await using s = serve("TCPServer", Who, TRUSTING);
  await reset(s.address);
  for (const text of ["", "GET /\x1b HTTP/1.1\r\n", "PROXY TCP4 192"]) {
    assertEquals(await exchange(s.address, text).catch(() => ""), "");
  }
  assertEquals([s.errors, s.log.warnings.length], [[], 2]);
  assertMatch(
    s.log.warnings[0],
    /^Dropped a request from 127.*PROXY header: it begins with "GET \/\\x1b/,
  );
  assertMatch(s.log.warnings[1], /input ended in the middle of it$/);
});

Deno.test("silent balancers hold nobody up, and are dropped by number and by time", async () => {
  await using s = serve("TCPServer", Who, TRUSTING);
  using silent = new DisposableStack();
  for (let i = 0; i < 1024; i++) silent.use(await connect(s.address));
  assertEquals(JSON.parse(await exchange(s.address, TEXT)), [...ORIGINAL, null]);
  await until(() => s.log.warnings.length === 1024);
  const crowded = s.log.warnings.filter((line) => line.endsWith("1024 others are waiting"));
  // On a very slow machine the first has timed out before the last has come.
  assertEquals(crowded.length, s.log.warnings[0].endsWith("5 s") ? 0 : 1);
  assertMatch(s.log.warnings[1023], /Cannot read the PROXY header: timed out after 5 s$/);
});

Deno.test("closing drops a peer whose header is awaited, and frees the address", async () => {
  await using s = serve("AsyncTCPServer", Echo, TRUSTING);
  using waiting = await connect(s.address);
  assertEquals(await exchange(s.address, `${TEXT}a`), "a");
  await s.server.serverClose();
  assertEquals([await waiting.line(), s.log.warnings], [null, []]);
  await using _again = new TCPServer(s.address, Echo);
});

export class SecureWho extends Who {
  override async setup() {
    await this.request.startTls(TLS);
    super.setup();
  }
}

testEach(named(MODES), "startTls follows the header", async (name) => {
  await using s = serve(name, SecureWho, TRUSTING);
  const plain = await connect(s.address);
  await plain.send(TEXT);
  const options = { hostname: "localhost", caCerts: [TLS.cert] };
  using secure = new Client(await Deno.startTls(plain.conn as Deno.TcpConn, options));
  await secure.send("hi\n");
  assertEquals(JSON.parse(await secure.rest()), [...ORIGINAL, "hi"]);
});

Deno.test("a setting that cannot work says why", async () => {
  for (const entry of ["balancer.example", "10.0.0.0/33", "10.0.0.1/", "10.1"]) {
    const make = () => new TCPServer(LOOPBACK, Echo, { proxyProtocol: ["::1", entry] });
    assertThrows(make, TypeError, `"${entry}" is neither`);
  }
  assertThrows(
    () => new TCPServer(LOOPBACK, Echo, { proxyProtocol: true }),
    TypeError,
    "any client",
  );
  assertThrows(
    () => new TCPServer(LOOPBACK, Echo, { ...TRUSTING, tls: TLS }),
    TypeError,
    "startTls",
  );
  assertThrows(() => new UDPServer(LOOPBACK, EchoPacket, TRUSTING), TypeError, "stream servers");
  assertThrows(() => new UnixStreamServer("s", Echo, TRUSTING), TypeError, "pass true");
  await using server = new AsyncTCPServer(LOOPBACK, Echo);
  assertThrows(() => server.proxyProtocol = ["::1"], TypeError, "already bound");
});

for (const fate of ["served in turn", "dropped at closing"]) {
  Deno.test(`peers whose headers arrive while the server is busy are ${fate}`, async () => {
    await using s = serve("TCPServer", Echo, TRUSTING);
    using first = await connect(s.address);
    using second = await connect(s.address);
    using busy = await connect(s.address);
    assertEquals(await busy.ask(`${TEXT}busy`), "busy");
    for (const [i, client] of [first, second].entries()) {
      await client.send(`${TEXT}${i}\n`);
      await client.conn.closeWrite();
      // A round trip lets the server read the header.
      assertEquals(await busy.ask("still"), "still");
    }
    const closing = fate === "dropped at closing" && s.server.serverClose();
    await busy.conn.closeWrite();
    const replies = await Promise.all([first, second].map((peer) => peer.rest().catch(() => "")));
    await closing;
    assertEquals([replies, s.log.warnings], [closing ? ["", ""] : ["0\n", "1\n"], []]);
  });
}
