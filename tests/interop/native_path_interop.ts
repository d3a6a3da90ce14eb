/** What goes through libc, as `ss` and CPython's clients see it. */
import { assertEquals, assertMatch } from "@std/assert";
import type { DatagramRequest } from "../../mod.ts";
import { decode, until } from "../support/basics.ts";
import { connect, connectTls } from "../support/clients.ts";
import { onBothPaths, serveDatagrams } from "../support/datagram_paths.ts";
import { Echo, EchoPacket } from "../support/handlers.ts";
import { serve } from "../support/servers.ts";
import { TLS } from "../support/tls.ts";
import { Process } from "../heartbeat/harness.ts";
import { outputOf } from "./programs.ts";

for (
  const [keepAlive, tls, timer] of [
    [600, null, /keepalive,(9min|10min)/],
    [600, TLS, /keepalive,(9min|10min)/],
    [true, TLS, /keepalive/],
  ] as const
) {
  Deno.test(`keepAlive: ${keepAlive} reaches a ${tls ? "TLS" : "TCP"} connection`, async () => {
    await using s = serve("AsyncTCPServer", Echo, { keepAlive, tls });
    using client = await (tls ? connectTls : connect)(s.address);
    assertEquals(await client.ask("a"), "a");
    const list = () =>
      outputOf(["ss", "-Htno", "state", "established", `sport = ${s.address.port}`]);
    // Until the reply is acknowledged, the timer that shows is that of sending it again.
    await until(async () => !/timer:\(on/.test(await list()));
    assertMatch(await list(), timer);
  });
}

/** The kernel holds any number of datagrams for a client that has connected. */
const CONNECTED_AND_DEAF = `
import socket, sys, time
client = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
client.bind("")
client.connect(sys.argv[1])
for _ in range(2000):
    client.send(b"more")
print("sent", flush=True)
time.sleep(120)`;

/** From another process, it may read a reply even before the server's send has returned. */
const PROMPT = `
import socket, sys
client = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
client.bind("")
client.settimeout(20)
for i in range(3000):
    client.sendto(b"%d" % i, sys.argv[1])
    assert client.recv(9) == b"%d" % i`;

Deno.test("a Unix client that connects and never reads holds up nobody", async () => {
  await using s = serveDatagrams("UnixDatagramServer", EchoPacket);
  const { path } = s.address as unknown as Deno.UnixAddr;
  await using deaf = new Process(["python3", "-c", CONNECTED_AND_DEAF, path]);
  await deaf.stdout.find((line) => line === "sent");
  await outputOf(["python3", "-c", PROMPT, path]);
  assertMatch(s.log.warnings[0], /the client has stopped reading/);
});

const ODD_AMONG_OTHERS = `
import socket, sys
odd = b"\\0\\xff" + sys.argv[1].encode()
for name, text in [(b"", b"a"), (b"", b"b"), (odd, b"c"), (b"", b"d")]:
    client = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    client.bind(name)
    client.sendto(text, sys.argv[1])`;

onBothPaths(
  ["UnixDatagramServer"],
  "a sender whose name is no text costs no other",
  async (name) => {
    await using s = serveDatagrams(name, EchoPacket);
    const { path } = s.address as unknown as Deno.UnixAddr;
    const sent = outputOf(["python3", "-c", ODD_AMONG_OTHERS, path]);
    let heard = "";
    s.server.verifyRequest = async (request) => {
      heard += decode((request as unknown as DatagramRequest)[0]);
      await sent;
      return false;
    };
    await until(() => heard.endsWith("d"));
    assertEquals([heard, s.log.errors.length], ["abd", 1]);
    assertMatch(s.log.errors[0], /InvalidData: .* not valid UTF-8/);
  },
);
