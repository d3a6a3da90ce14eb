/** Replies to a datagram that has been relayed. */

import { assertEquals, assertMatch } from "@std/assert";
import {
  BaseRequestHandler,
  type DatagramRequest,
  DatagramRequestHandler,
  type DatagramSocket,
} from "../../../mod.ts";
import { decode } from "../../support/basics.ts";
import { datagramClient } from "../../support/clients.ts";
import { named, RELAYED, serve, testEach } from "../../support/servers.ts";

const SERVERS = named(RELAYED, ["UDP"]);
const TOO_LONG = new Uint8Array(70_000);

export class Replier extends DatagramRequestHandler {
  override async handle() {
    const [order, port] = decode(this.packet).split(" ");
    const confess = () => this.request[1].sendto("seen", this.clientAddress);
    await this.wfile.write(order === "elsewhere" ? "forwarded" : TOO_LONG);
    if (order === "elsewhere") this.clientAddress.port = Number(port);
    if (order === "early") await Promise.resolve(this.finish()).catch(confess);
    if (order === "override") {
      this.finish = () => Promise.resolve(super.finish()).catch(confess).then();
    }
    if (order === "wrap") {
      this.socket = { sendto: (...args) => this.request[1].sendto(...args).catch(confess) };
    }
  }
}

testEach(SERVERS, "a reply that cannot be sent is the request's one error", async (name) => {
  await using s = serve(name, Replier);
  using client = datagramClient(s.address);
  await client.send("plain");
  assertMatch((await s.firstError()).message, /^Cannot send 70000 bytes to 127/);
  await s.server.serverClose();
  assertEquals(s.errors.length, 1);
});

testEach(
  SERVERS,
  "a handler that looks sees how its reply went, and may redirect it",
  async (name) => {
    await using s = serve(name, Replier);
    using client = datagramClient(s.address);
    using other = datagramClient(s.address);
    for (const order of ["early", "override", "wrap"]) {
      assertEquals(
        await client.ask(order),
        "seen",
      );
    }
    await client.send(`elsewhere ${(other.conn.addr as Deno.NetAddr).port}`);
    assertEquals([await other.receive(), s.errors], ["forwarded", []]);
  },
);

export class Consumer extends DatagramRequestHandler {
  override async handle() {
    const { buffer } = this.packet;
    await this.wfile.write(buffer.detached ? "shared" : "own");
    buffer.transfer();
  }
}

testEach(SERVERS, "an empty datagram has a buffer of its own", async (name) => {
  await using s = serve(name, Consumer, /Forking/.test(name) && { maxRequestsPerChild: 9 } || {});
  using client = datagramClient(s.address);
  for (let i = 0; i < 4; i++) assertEquals(await client.ask(""), "own");
});

export class Adder extends BaseRequestHandler<[{ terms: number[] }, DatagramSocket]> {
  override async handle() {
    const [{ terms: [a, b] }, socket] = this.request;
    await socket.sendto(`${a + b}`, this.clientAddress);
  }
}

testEach(SERVERS, "a packet that a hook has decoded arrives as it was decoded", async (name) => {
  await using s = serve(name, Adder);
  const finish = s.server.finishRequest.bind(s.server);
  s.server.finishRequest = (request, from) => {
    const [packet, socket] = request as unknown as DatagramRequest;
    return finish([JSON.parse(decode(packet)), socket] as never, from);
  };
  using client = datagramClient(s.address);
  assertEquals(await client.ask('{ "terms": [40, 2] }'), "42");
});
