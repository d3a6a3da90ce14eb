/** Servers that override every hook, a transport and a mix-in of the user's own, and `select`. */
import {
  AsyncMixIn,
  BaseRequestHandler,
  BaseServer,
  type DatagramRequest,
  ForkingMixIn,
  type HandlerClass,
  type InetAddress,
  select,
  type ServeOptions,
  StreamRequestHandler,
  type StreamSocket,
  TCPServer,
  ThreadingMixIn,
  UDPServer,
} from "@socketserver/core";
import { assertEquals } from "@std/assert";
import { ask, decode, exchange } from "../clients.ts";

const calls: string[] = [];

export class Echo extends StreamRequestHandler {
  override async handle() {
    for await (const line of this.rfile) {
      if (decode(line) === "fail") throw new Error("failed");
      await this.wfile.write(line);
    }
  }
}

class EchoPacket extends BaseRequestHandler<DatagramRequest> {
  override async handle() {
    const [data, socket] = this.request;
    await socket.sendto(data, this.clientAddress);
  }
}

class Traced extends TCPServer {
  // Names that a library could want for its own internals.
  lifecycle = "mine";
  settings = "mine";
  closed = true;
  deadline = 0;

  constructor(readonly admits: boolean[]) {
    super(["127.0.0.1", 0], Echo, { timeout: 0 });
  }
  override serverBind() {
    calls.push("bind");
    super.serverBind();
  }
  override serverActivate() {
    calls.push("activate");
    super.serverActivate();
  }
  override serveForever(options?: number | ServeOptions) {
    calls.push("serve");
    return super.serveForever(options);
  }
  override handleRequest() {
    calls.push("one");
    return super.handleRequest();
  }
  override handleTimeout() {
    calls.push("timeout");
  }
  override async getRequest() {
    calls.push("get");
    return await super.getRequest();
  }
  override async verifyRequest(request: StreamSocket, from: InetAddress<"tcp">) {
    calls.push(`verify ${from.hostname}`);
    return await super.verifyRequest(request, from) && this.admits.shift()!;
  }
  override processRequest(request: StreamSocket, from: InetAddress<"tcp">) {
    calls.push("process");
    return super.processRequest(request, from);
  }
  override finishRequest(request: StreamSocket, from: InetAddress<"tcp">) {
    calls.push("finish");
    return super.finishRequest(request, from);
  }
  override handleError(_request: StreamSocket, _from: InetAddress<"tcp">, error: unknown) {
    calls.push((error as Error).message);
  }
  override shutdownRequest(request: StreamSocket) {
    calls.push("shut");
    return super.shutdownRequest(request);
  }
  override closeRequest(request: StreamSocket) {
    calls.push("close");
    return super.closeRequest(request);
  }
  override async serviceActions() {
    if (this.admits.length === 0) await this.shutdown();
  }
  override shutdown() {
    calls.push("shutdown");
    return super.shutdown();
  }
  override serverClose() {
    calls.push("serverClose");
    return super.serverClose();
  }
}

class Jobs extends AsyncMixIn(BaseServer<string, string>) {
  jobs = ["wash", "dry"];
  done: string[] = [];

  override getRequest(): [string, string] | Promise<never> {
    return this.jobs.length > 0 ? [this.jobs.shift()!, "queue"] : new Promise<never>(() => {});
  }
  override closeRequest(job: string) {
    if (this.done.push(job) === 2) return this.shutdown();
  }
}

/** A handler need not extend anything, nor keep what it is given under the usual names. */
const Bare: HandlerClass<string> = class {
  constructor(readonly job: string, readonly from: string) {}
  setup() {}
  handle() {
    calls.push(`${this.job} from ${this.from}`);
  }
  finish() {}
};

// deno-lint-ignore no-explicit-any -- TypeScript demands it of a mix-in.
function Counting<Base extends new (...args: any[]) => TCPServer>(Base: Base) {
  return class extends Base {
    count = 0;
    override verifyRequest() {
      return ++this.count > 0;
    }
  };
}

if (import.meta.main) {
  {
    await using server = new Traced([true, false, true]);
    await server.handleRequest();
    const serving = server.serveForever(0.1);
    assertEquals(await exchange(server.serverAddress, "hi"), "hi");
    assertEquals(await exchange(server.serverAddress, ""), "");
    assertEquals(await exchange(server.serverAddress, "fail"), "");
    await serving;
    assertEquals([server.lifecycle, server.settings, server.closed], ["mine", "mine", true]);
  }
  assertEquals(calls.splice(0), [
    ...["bind", "activate", "one", "timeout", "serve"],
    ...["get", "verify 127.0.0.1", "process", "finish", "shut", "close"],
    ...["get", "verify 127.0.0.1", "shut", "close"],
    ...["get", "verify 127.0.0.1", "process", "finish", "failed", "shut", "close"],
    ...["shutdown", "serverClose"],
  ]);

  await using jobs = new Jobs("queue", Bare);
  await jobs.serveForever();
  assertEquals(calls.splice(0), ["wash from queue", "dry from queue"]);

  await using inner = new (ThreadingMixIn(Counting(TCPServer)))(["127.0.0.1", 0], Echo);
  await using outer = new (Counting(ForkingMixIn(TCPServer)))(["127.0.0.1", 0], Echo);
  for (const server of [inner, outer]) {
    const [reply] = await Promise.all([
      exchange(server.serverAddress, "hi"),
      server.handleRequest(),
    ]);
    assertEquals([reply, server.count], ["hi", 1]);
  }
  await outer.collectChildren({ blocking: true });
  assertEquals(outer.activeChildren.size, 0);

  await using tcp = new TCPServer({ hostname: "127.0.0.1", port: 0 }, Echo);
  await using udp = new UDPServer(["127.0.0.1", 0], EchoPacket);
  assertEquals(await select([tcp, udp], 0), []);
  const reply = ask(udp.serverAddress, "ping");
  assertEquals((await select([tcp, udp])).map((server) => server.socketType), ["datagram"]);
  await udp.handleRequest();
  assertEquals(await reply, "ping");
  console.log("ok");
}
