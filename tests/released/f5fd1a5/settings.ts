/** Every setting: its default, and its value as a static, an option, a field and an assignment. */
import {
  BaseRequestHandler,
  type BaseServer,
  ForkingTCPServer,
  StreamRequestHandler,
  TCPServer,
  ThreadingUDPServer,
} from "@socketserver/core";
import { assertEquals } from "@std/assert";
import { exchange } from "../clients.ts";

const LOOPBACK = ["127.0.0.1", 0] as const;
const logger = { warn() {}, error() {} };

function assertHas(object: object, settings: object) {
  const found = Object.keys(settings).map((name) => [name, Reflect.get(object, name)]);
  assertEquals(Object.fromEntries(found), settings);
}

assertHas(ForkingTCPServer, { timeout: 300, maxChildren: 40, maxRequestsPerChild: 1 });
assertHas(ForkingTCPServer, { childPermissions: "inherit", blockOnClose: true, tls: null });
assertHas(TCPServer, { timeout: null, closeTimeout: 30, requestQueueSize: 4096 });
assertHas(TCPServer, { allowReuseAddress: false, allowReusePort: false, addressFamily: "inet" });
assertHas(ThreadingUDPServer, { maxPacketSize: 65535, maxConcurrency: 10_000 });
assertHas(StreamRequestHandler, { timeout: null, rbufsize: -1, wbufsize: 0, maxReadSize: 2 ** 24 });

const forking = {
  ...{ timeout: 1, closeTimeout: 2, logger, requestQueueSize: 3, allowReusePort: true, tls: null },
  ...{ maxChildren: 4, maxRequestsPerChild: 5, childPermissions: "none" as const },
  blockOnClose: false,
};
const threading = {
  ...{ maxPacketSize: 6, allowReuseAddress: true },
  ...{ maxThreads: 7, maxConcurrency: 8, daemonThreads: true },
};

class Statics extends ForkingTCPServer {
  static override requestQueueSize = 3;
  static override maxChildren = 4;
  static override timeout = 1;
}

class Fields extends ThreadingUDPServer {
  override timeout = 1;
  override maxThreads = 7;
  override logger = logger;
}

const late = new TCPServer(LOOPBACK, BaseRequestHandler, false);
late.requestQueueSize = 3;
late.serverBind();
late.serverActivate();

class Packet extends BaseRequestHandler<unknown> {}

const servers: [BaseServer, object][] = [
  [new ForkingTCPServer(LOOPBACK, BaseRequestHandler, forking), forking],
  [new ThreadingUDPServer(LOOPBACK, Packet, threading), threading],
  [new Statics(LOOPBACK, BaseRequestHandler), { requestQueueSize: 3, maxChildren: 4, timeout: 1 }],
  [new Statics(LOOPBACK, BaseRequestHandler, { timeout: 9 }), { maxChildren: 4, timeout: 9 }],
  [new Fields(LOOPBACK, Packet), { timeout: 1, maxThreads: 7, logger }],
  [late, { requestQueueSize: 3 }],
];
for (const [server, settings] of servers) {
  assertHas(server, settings);
  await server.serverClose();
}

class Strict extends StreamRequestHandler {
  static override rbufsize = 64;
  static override disableNagleAlgorithm = false;
  override maxReadSize = 4;

  override async handle() {
    const outcome = await this.rfile.readline().catch((error) => error.name);
    await this.wfile.write(`${outcome} ${this.rbufsize} ${this.disableNagleAlgorithm}`);
  }
}

await using server = new TCPServer(LOOPBACK, BaseRequestHandler);
server.RequestHandlerClass = Strict;
const stop = new AbortController();
const serving = server.serveForever({ pollInterval: 0.1, signal: stop.signal });
assertEquals(await exchange(server.serverAddress, "too long\n"), "RangeError 64 false");
stop.abort();
await serving;
console.log("ok");
