/** Ordinary programs need no cast. `deno test` type-checks this file before it runs it. */

import { assertEquals, assertInstanceOf } from "@std/assert";
import {
  AsyncMixIn,
  AsyncTCPServer,
  AsyncUnixStreamServer,
  BaseServer,
  createConnection,
  ForkingMixIn,
  type HandlerClass,
  type HostAndPort,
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

Deno.test("a subclass passes on an address and a handler class of the exported types", async () => {
  class Stream extends AsyncTCPServer {
    constructor(address: HostAndPort, Handler: HandlerClass) {
      super(address, Handler, { keepAlive: false });
    }
  }
  class Datagram extends UDPServer {
    constructor(address: HostAndPort, Handler: HandlerClass) {
      super(address, Handler, { maxPacketSize: 9 });
    }
  }
  await using tcp = new Stream(LOOPBACK, Echo);
  await using udp = new Datagram(LOOPBACK, EchoPacket);
  assertEquals([tcp.keepAlive, udp.maxPacketSize], [false, 9]);
});

Deno.test("a handler has its server's port as a number, and dials the addresses that it has", async () => {
  class Ports extends Echo {
    declare server: TCPServer;
    override async handle() {
      if (await this.rfile.line() === null) return;
      const ports: number[] = [this.server.serverAddress.port, this.request.localAddress.port];
      using _again = await createConnection(this.request.localAddress);
      void (() => createConnection(this.clientAddress));
      await this.wfile.write(ports.join());
    }
  }
  await using server = new AsyncTCPServer(LOOPBACK, Ports);
  server.serveForever();
  const { port } = server.serverAddress;
  assertEquals(await exchange(server.serverAddress, "\n"), `${port},${port}`);
});
