/** Every hook under a mix-in and a deadline, a handler with arguments, and the new settings. */
import {
  AsyncMixIn,
  AsyncTCPServer,
  DatagramRequestHandler,
  type Handler,
  type HandlerServer,
  type InetAddress,
  type Logger,
  runHandler,
  select,
  type SocketAddress,
  StreamRequestHandler,
  type StreamSocket,
  TCPServer,
  UDPServer,
} from "@socketserver/core";
import { assertEquals, assertMatch } from "@std/assert";
import { ask, exchange } from "../clients.ts";

type Tcp = InetAddress<"tcp">;
const LOOPBACK = ["127.0.0.1", 0] as const;
const calls: string[] = [];

class Greet extends StreamRequestHandler {
  constructor(
    request: StreamSocket,
    from: SocketAddress,
    server: HandlerServer,
    readonly word = "",
  ) {
    super(request, from, server);
  }
  override async handle() {
    if (await this.rfile.line() === "stall") await new Promise((end) => this.signal.onabort = end);
    else await this.wfile.write(`${this.word} ${this.clientAddress.hostname}`);
  }
}

class Traced extends AsyncMixIn(TCPServer) {
  static override proxyProtocol = ["127.0.0.1"];
  static override keepAlive = false;
  // Names that a library could want for its own internals.
  deadline = "mine";
  executor = "mine";
  signal = "mine";
  closed = Promise.withResolvers<void>();

  override serverBind() {
    calls.push("bind");
    super.serverBind();
  }
  override serverActivate() {
    calls.push("activate");
  }
  override handleTimeout() {
    calls.push("timeout");
  }
  override getRequest() {
    calls.push("get");
    return super.getRequest();
  }
  override verifyRequest(_request: StreamSocket, from: Tcp) {
    return calls.push(`verify ${from.hostname}`) > 0;
  }
  override processRequest(request: StreamSocket, from: Tcp) {
    calls.push("process");
    return super.processRequest(request, from);
  }
  override finishRequest(request: StreamSocket, from: Tcp) {
    calls.push("finish");
    return runHandler(new Greet(request, from, this, "hello") satisfies Handler);
  }
  override handleError(request: StreamSocket, from: Tcp, error: unknown) {
    calls.push((error as Error).name);
    return super.handleError(request, from, error);
  }
  override shutdownRequest(request: StreamSocket) {
    calls.push("shut");
    return super.shutdownRequest(request);
  }
  override async closeRequest(request: StreamSocket) {
    calls.push("close");
    await super.closeRequest(request);
    this.closed.resolve();
  }
  override serviceActions() {
    if (calls.includes("get")) return this.shutdown();
  }
  override serverClose() {
    calls.push("serverClose");
    return super.serverClose();
  }
}

const HEADER = "PROXY TCP4 192.0.2.7 192.0.2.1 1000 80\r\n";
const TAKEN = ["get", "verify 192.0.2.7", "process", "finish"];
const warnings: string[] = [];
const logger: Logger = { warn: (message) => warnings.push(message), error: console.error };
{
  await using server = new Traced(LOOPBACK, Greet, { timeout: 0, requestTimeout: 600, logger });
  await server.handleRequest();
  const reply = exchange(server.serverAddress, `${HEADER}hi\n`);
  await Promise.all([server.serveForever(), server.closed.promise]);
  assertEquals(await reply, "hello 192.0.2.7");
  assertEquals(calls.splice(0), ["bind", "activate", "timeout", ...TAKEN, "shut", "close"]);

  server.requestTimeout = 0.05;
  server.closed = Promise.withResolvers();
  const cut = exchange(server.serverAddress, `${HEADER}stall\n`).catch(() => "");
  await Promise.all([server.serveForever(), server.closed.promise]);
  assertEquals(await cut, "");
  assertEquals([server.deadline, server.executor, server.signal], ["mine", "mine", "mine"]);
}
assertEquals(calls, [...TAKEN, "TimedOut", "shut", "close", "serverClose"]);
assertMatch(warnings.join(), /192\.0\.2\.7.*timed out/);

class Fields extends AsyncTCPServer {
  override requestTimeout = 5;
  override keepAlive = false;
}

class EchoPacket extends DatagramRequestHandler {
  override handle() {
    return this.wfile.write(this.packet);
  }
}

class Member extends UDPServer {
  static override requestTimeout = 600;
  static override receiveBufferSize = null;
  override joinMulticast(group: string, networkInterface?: string | number) {
    return super.joinMulticast(group, networkInterface);
  }
}

await using plain = new TCPServer(LOOPBACK, Greet);
await using fields = new Fields(LOOPBACK, Greet);
await using options = new TCPServer(LOOPBACK, Greet, { keepAlive: false, proxyProtocol: ["::1"] });
assertEquals(
  [plain, fields, options].map((each) => [each.requestTimeout, each.keepAlive, each.proxyProtocol]),
  [[null, true, null], [5, false, null], [null, false, ["::1"]]],
);

await using udp = new Member(LOOPBACK, EchoPacket, { receiveBufferSize: null });
assertEquals([udp.requestTimeout, udp.socket.native, udp.socket.drops], [600, false, null]);
const echo = ask(udp.serverAddress, "ping");
for (const ready of await select([plain, udp])) await ready.handleRequest();
assertEquals(await echo, "ping");
console.log("ok");
