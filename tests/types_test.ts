/** Ordinary programs need no cast. `deno test` type-checks this file before it runs it. */

import { assertEquals, assertInstanceOf } from "@std/assert";
import {
  AsyncMixIn,
  AsyncUnixStreamServer,
  BaseServer,
  ForkingMixIn,
  type SocketAddress,
  type StreamSocket,
  TCPServer,
  ThreadingMixIn,
  UDPServer,
} from "../mod.ts";
import { tempFolder } from "./support/basics.ts";
import { exchange } from "./support/clients.ts";
import { Echo, EchoPacket } from "./support/handlers.ts";
import { LOOPBACK } from "./support/servers.ts";

Deno.test("a mix-in takes a base with a constructor of its own", async () => {
  class Files extends TCPServer {
    constructor(port: number, readonly root: string) {
      super(["127.0.0.1", port], Echo);
    }
  }
  await using server = new (ThreadingMixIn(Files))(0, "/srv");
  assertEquals([server.root, server.daemonThreads], ["/srv", false]);
});

Deno.test("a mix-in's class takes its settings as options, and keeps its address type", async () => {
  class Mine extends ForkingMixIn(TCPServer) {}
  await using tcp = new Mine(LOOPBACK, Echo, { maxChildren: 2, requestQueueSize: 8 });
  await using udp = new (AsyncMixIn(UDPServer))(LOOPBACK, EchoPacket, { maxPacketSize: 9 });
  using conn = await Deno.connect(tcp.serverAddress);
  const servers: BaseServer[] = [tcp, udp];
  for (const server of servers) assertInstanceOf(server, BaseServer);
  assertEquals([conn.remoteAddr.port, udp.maxPacketSize], [tcp.serverAddress.port, 9]);
  // @ts-expect-error: a datagram handler does not fit a stream server.
  void (() => new Mine(LOOPBACK, EchoPacket));
});

Deno.test("a hook passes its address on, and a handler declares its server", async () => {
  class Counting extends AsyncUnixStreamServer {
    count = 0;
    override processRequest(request: StreamSocket, clientAddress: SocketAddress) {
      this.count++;
      return super.processRequest(request, clientAddress);
    }
  }
  class Tell extends Echo {
    declare server: Counting;
    override handle = () => this.wfile.write(`${this.server.count}`);
  }
  using folder = tempFolder();
  await using server = new Counting(`${folder.path}/s`, Tell);
  server.serveForever();
  assertEquals(await exchange(server.serverAddress), "1");
});
