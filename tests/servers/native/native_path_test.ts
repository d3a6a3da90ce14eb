/** What is particular to the native path: when it is taken, and that it gets round nothing. */

import { assertEquals, assertMatch, assertThrows } from "@std/assert";
import fc from "fast-check";
import { TCPServer, UDPServer, UnixDatagramServer } from "../../../mod.ts";
import { readAddress } from "../../../servers/native/sockaddr.ts";
import { onLinux, until } from "../../support/basics.ts";
import { datagramClient } from "../../support/clients.ts";
import { onPath, serveDatagrams } from "../../support/datagram_paths.ts";
import { Echo, EchoPacket } from "../../support/handlers.ts";
import { run } from "../../support/program.ts";
import { LOOPBACK, recordingLogger } from "../../support/servers.ts";

/** What a program prints that has a server at each of `udp` and `unix`, and `tell` for a send. */
async function outputWith(flags: string, body: string, before = "") {
  const source = `${before}
    const Handler = S.DatagramRequestHandler;
    const udp = () => new S.UDPServer(["127.0.0.1", 0], Handler);
    const unix = () => new S.UnixDatagramServer("server", Handler);
    const tell = (sent) => sent.then(console.log, (error) => console.log(error.name));
    ${body}`;
  await using program = run(source, { flags: ["--unstable-net", ...flags.split(" ")] });
  const { stdout, stderr } = await program.ended;
  assertEquals(stderr, "");
  return stdout.trim().split("\n");
}

Deno.test("it takes FFI and the socket's permissions, each in full", onLinux, async () => {
  const expected = {
    "-NRW --allow-ffi": ["true", "true"],
    "-NRW": ["false", "false"],
    "-NRW --allow-ffi=/lib": ["false", "false"],
    "-A --deny-ffi=/opt": ["false", "false"],
    "-A --deny-net=127.0.0.2": ["false", "false"],
    "-A --deny-write=/opt": ["true", "false"],
    "-NW --allow-read=. --allow-ffi": ["true", "false"],
  };
  const body = "for (const make of [udp, unix]) console.log(make().socket.native);";
  for (const [flags, paths] of Object.entries(expected)) {
    assertEquals(await outputWith(flags, body), paths, flags);
  }
});

Deno.test("a narrow, denied or revoked net permission holds for sendto", onLinux, async () => {
  const sends = (between = "") => `
    const { socket, serverAddress } = udp();
    await tell(socket.sendto("abc", serverAddress));
    ${between}
    await tell(socket.sendto("abc", ["127.0.0.2", serverAddress.port]));`;
  const revoke = 'Deno.permissions.revokeSync({ name: "net" });';
  assertEquals(await outputWith("-A", sends()), ["3", "3"]);
  assertEquals(await outputWith("--allow-ffi --allow-net=127.0.0.1", sends()), ["3", "NotCapable"]);
  assertEquals(await outputWith("-A --deny-net=127.0.0.2", sends()), ["3", "NotCapable"]);
  assertEquals(await outputWith("-A", sends(revoke)), ["3", "NotCapable"]);
});

Deno.test("a Unix path that Deno keeps for --allow-all stays refused", onLinux, async () => {
  const body = `
    const { socket } = unix();
    for (const path of ["server", "/proc/self/cwd/server", "/tmp/../proc/self/cwd/server"]) {
      await tell(socket.sendto("abc", path));
    }`;
  assertEquals(await outputWith("-A", body), ["3", "3", "3"]);
  assertEquals(await outputWith("-NRW --allow-ffi", body), ["3", "NotCapable", "NotCapable"]);
});

Deno.test("a server carries on through Deno when FFI is revoked", onLinux, async () => {
  const body = `
    const server = udp();
    server.processRequest = ([data]) => console.log(data[0], server.socket.native);
    for (const n of [1, 2]) await server.socket.sendto(Uint8Array.of(n), server.serverAddress);
    await server.handleRequest();
    Deno.permissions.revokeSync({ name: "ffi" });
    await server.socket.sendto(Uint8Array.of(3), server.serverAddress);
    for (const _ of [2, 3]) await server.handleRequest();`;
  assertEquals(await outputWith("-A", body), ["1 true", "2 false", "3 false"]);
});

Deno.test("with no libc to load, it falls back without a word", onLinux, async () => {
  const body = `
    const { socket, serverAddress } = udp();
    console.log(socket.native);
    await tell(socket.sendto("abc", serverAddress));`;
  const broken = 'Deno.dlopen = () => { throw new Error("No such file"); };';
  assertEquals(await outputWith("-A", body, broken), ["false", "3"]);
});

Deno.test("sendto fails on both paths with the same errors", onLinux, async () => {
  const body = `
    const [inet, local] = [udp().socket, unix().socket];
    Deno.listenDatagram({ transport: "unixpacket", path: "closed" }).close();
    for (const [socket, size, to] of [
      [inet, 70000, ["127.0.0.1", 9]],
      [inet, 1, ["127.0.0.1", 0]],
      [inet, 1, ["::1", 9]],
      [inet, 1, ["127.0.0.1\\0", 9]],
      [local, 1, "missing"],
      [local, 1, "closed"],
      [local, 1, "\\0nobody-listens-here"],
      [local, 1, "server\\0"],
      [local, 1, "x".repeat(200)],
      [local, 9e6, "server"],
    ]) await socket.sendto(new Uint8Array(size), to).catch((e) => console.log(e.code, String(e)));`;
  const native = await outputWith("-NRW --allow-ffi", body);
  assertEquals(native.length, 10);
  assertEquals(native, await outputWith("-NRW", body));
});

Deno.test("of two sockets at one address, each server uses its own", onLinux, async () => {
  const options = { allowReuseAddress: true };
  await using first = new UDPServer(LOOPBACK, EchoPacket, options);
  await using second = new UDPServer(first.serverAddress, EchoPacket, options);
  assertEquals([first.socket.native, second.socket.native], [true, true]);
  await first.serverClose();
  using client = datagramClient(second.serverAddress);
  await client.send("abc");
  await second.handleRequest();
  assertEquals(await client.receive(), "abc");
});

Deno.test("an abstract sender is named as Deno names it, and answered", onLinux, async () => {
  await using s = serveDatagrams("UnixDatagramServer", EchoPacket);
  const path = `\0é\0${crypto.randomUUID()}`;
  const client = Deno.listenDatagram({ transport: "unixpacket", path });
  const senders: unknown[] = [];
  s.server.verifyRequest = (_, sender) => senders.push(sender) > 0;
  for (const n of [1, 2, 3]) await client.send(Uint8Array.of(n), s.address as never);
  for (const n of [1, 2, 3]) assertEquals((await client.receive())[0], Uint8Array.of(n));
  client.close();
  assertEquals(senders, Array(3).fill({ transport: "unixpacket", path }));
});

Deno.test("an IPv6 address is written as a URL writes it", () => {
  const group = fc.oneof(fc.constant(0), fc.constant(0), fc.integer({ min: 1, max: 0xfffe }));
  const property = fc.property(fc.array(group, { minLength: 8, maxLength: 8 }), (groups) => {
    const name = Uint8Array.of(
      10,
      0,
      1,
      2,
      0,
      0,
      0,
      0,
      ...groups.flatMap((n) => [n >> 8, n & 255]),
    );
    const url = new URL(`http://[${groups.map((n) => n.toString(16)).join(":")}]`);
    const hostname = url.hostname.slice(1, -1);
    assertEquals(readAddress(name, 28), { transport: "udp", hostname, port: 258 });
  });
  fc.assert(property, { seed: 1, numRuns: 2000 });
});

Deno.test("receiveBufferSize sizes the queue, and drops counts the rest", onLinux, async () => {
  const held = [];
  for (const receiveBufferSize of [4096, 65536]) {
    await using server = new UDPServer(LOOPBACK, EchoPacket, { receiveBufferSize });
    using client = datagramClient(server.serverAddress);
    for (let i = 0; i < 500; i++) await client.send("flood");
    let taken = 0;
    server.processRequest = () => void taken++;
    const serving = server.serveForever();
    await until(() => taken + server.socket.drops! === 500);
    await server.shutdown().then(() => serving);
    held.push(taken);
  }
  assertEquals(held[1] > 8 * held[0] && held[1] < 500, true, `${held}`);
});

Deno.test("a queue smaller than was asked for is one warning", onLinux, async () => {
  const logger = recordingLogger();
  await using server = new UDPServer(LOOPBACK, EchoPacket, { logger, receiveBufferSize: 1e9 });
  assertEquals(logger.warnings.length, 1);
  assertMatch(logger.warnings[0], /gave \d+ bytes .* net.core.rmem_max=1000000000$/);
  assertThrows(() => server.receiveBufferSize = 4096, TypeError, "already bound");
});

Deno.test("receiveBufferSize is refused where it could do nothing", onPath.portable, () => {
  const make = (receiveBufferSize: number) => () =>
    new UDPServer(LOOPBACK, EchoPacket, { receiveBufferSize });
  assertThrows(make(4096), Error, "--allow-ffi");
  for (const bad of [0, 1.5, 2 ** 30]) assertThrows(make(bad), RangeError, "receiveBufferSize");
  const unix = () => new UnixDatagramServer("unused", EchoPacket, { receiveBufferSize: 4096 });
  assertThrows(unix, TypeError, "only for UDP");
});

Deno.test("keepAlive in seconds needs FFI and TCP", onPath.portable, () => {
  const options = { keepAlive: 60 };
  assertThrows(() => new TCPServer(LOOPBACK, Echo, options), Error, "--allow-ffi");
  assertThrows(() => new UDPServer(LOOPBACK, EchoPacket, options), TypeError, "only for TCP");
});

Deno.test("outside Linux, allowReusePort warns that it does nothing", onLinux, async () => {
  const elsewhere = 'Object.defineProperty(Deno, "build", { value: { os: "darwin" } });';
  const body = `
    const options = { allowReusePort: true, logger: { warn: console.log, error: console.log } };
    new S.TCPServer(["127.0.0.1", 0], S.StreamRequestHandler, options);
    console.log(udp().socket.native);`;
  assertEquals(await outputWith("-A", body), ["true"]);
  assertEquals(await outputWith("-A", body, elsewhere), [
    "allowReusePort does nothing here: Deno sets it only on Linux",
    "false",
  ]);
});
