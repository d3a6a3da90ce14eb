/**
 * A handler's second socket and the TLS client, in every mode. With the argument `trusted`, the
 * program expects `authority.pem` in `DENO_CERT`. The keys in this folder protect nothing.
 */
import * as socketserver from "@socketserver/core";
import { createConnection, createListener, select, type StreamSocket } from "@socketserver/core";
import { assertEquals, assertRejects } from "@std/assert";
import { exchange } from "../clients.ts";

const pem = (name: string) => Deno.readTextFileSync(new URL(`${name}.pem`, import.meta.url));
const text = (socket: StreamSocket) => new Response(socket.readable).text();

function identity(name: string) {
  const [cert, key] = pem(name).split(/(?=-----BEGIN PRIVATE)/);
  return { cert, key };
}

/** Connects to a listener of its own, and answers with what the other end of that has seen. */
async function callItself(tls: true | socketserver.TlsClientOptions, ca?: string, path?: string) {
  using listener: socketserver.Listener = createListener(path ?? ["127.0.0.1", 0]);
  const served = listener.accept().then(async ([socket]) => {
    using peer = socket;
    const info = await peer.startTls({ ...identity("server"), ca, alpnProtocols: ["b"] });
    const seen = [info.peerCertificate?.subject, info.serverName, info.alpnProtocol];
    await peer.sendall([...seen, await text(peer)].filter(Boolean).join(" "));
  }).catch(() => {});
  try {
    using client = await createConnection(path ?? listener.address, { tls, timeout: 100 });
    await client.sendall("hi");
    await client.closeWrite();
    return await text(client);
  } finally {
    await served;
  }
}

const ca = pem("authority");
const MEMBER = { ca, ...identity("client"), serverName: "server.test", alpnProtocols: ["a", "b"] };

export class Member extends socketserver.StreamRequestHandler {
  override async handle() {
    await this.wfile.write(await callItself(MEMBER, ca));
  }
}

if (import.meta.main && Deno.args[0] === "trusted") {
  assertEquals(await callItself(true), "hi");
  console.log("ok");
} else if (import.meta.main) {
  const { AsyncTCPServer, ForkingTCPServer, ThreadingTCPServer } = socketserver;
  for (const Server of [AsyncTCPServer, ThreadingTCPServer, ForkingTCPServer]) {
    await using server = new Server(["127.0.0.1", 0], Member);
    const [reply] = await Promise.all([exchange(server.serverAddress, ""), server.handleRequest()]);
    assertEquals(reply, "CN=client server.test b hi");
  }
  assertEquals(await callItself(MEMBER, ca, `${Deno.cwd()}/tls`), "CN=client server.test b hi");
  assertEquals(await callItself({ ca }), "hi");
  await assertRejects(() => callItself(true), Deno.errors.InvalidData);
  await assertRejects(() => callItself({ ca, serverName: "other.test" }), Deno.errors.InvalidData);
  assertEquals(await callItself({ ca }, ca).catch(() => ""), "");

  const listener = createListener(["127.0.0.1", 0]);
  await assertRejects(() => listener.accept({ signal: AbortSignal.timeout(1) }), DOMException);
  using near = await createConnection(listener.address);
  const [accepted, from] = await listener.accept();
  using far = accepted;
  assertEquals(from.port, near.localAddress.port);
  await listener.close();
  await assertRejects(() => listener.accept(), Deno.errors.BadResource);

  await using idle = new AsyncTCPServer(["127.0.0.1", 0], Member);
  assertEquals(await select([idle, near, far], 0), []);
  await near.sendall("kept");
  await near.closeWrite();
  assertEquals((await select([idle, near, far])).map((ready) => ready === far), [true]);
  assertEquals(await text(far), "kept");
  console.log("ok");
}
