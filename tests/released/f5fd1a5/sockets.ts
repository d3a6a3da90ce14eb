/** Each interface, implemented by hand. `../type_errors.txt` has what the compiler says of it. */
import {
  BaseRequestHandler,
  type DatagramRequest,
  DatagramRequestHandler,
  type DatagramSocket,
  type HandlerServer,
  type HostAndPort,
  type InetAddress,
  type ListeningSocket,
  type Logger,
  type RFile,
  type SocketPath,
  StreamRequestHandler,
  type StreamSocket,
  TCPServer,
  UDPServer,
  type WFile,
} from "@socketserver/core";
import { assertEquals, assertMatch } from "@std/assert";
import { ask, decode, encode, exchange } from "../clients.ts";

type Tcp = InetAddress<"tcp">;
const LOOPBACK = ["127.0.0.1", 0] as const;

class Shouting implements StreamSocket {
  constructor(readonly inner: StreamSocket) {}
  recv = async (size: number) => encode(decode(await this.inner.recv(size)).toUpperCase());
  sendall = (data: Uint8Array | string) => this.inner.sendall(data);
  settimeout = (seconds: number | null) => this.inner.settimeout(seconds);
  closeWrite = () => this.inner.closeWrite();
  close = () => this.inner.close();
  get readable() {
    return this.inner.readable;
  }
  get writable() {
    return this.inner.writable;
  }
}

class ShoutingServer extends TCPServer {
  override get socket(): ListeningSocket<Tcp> {
    const listener = super.socket;
    return {
      addr: listener.addr,
      async accept() {
        const [request, from] = await listener.accept();
        return [new Shouting(request), from];
      },
    };
  }
}

class Raw extends BaseRequestHandler {
  override async handle() {
    this.request.settimeout(60);
    await this.request.sendall(await this.request.recv(16));
    await this.request.closeWrite();
  }
}

class Unquoted implements RFile {
  constructor(readonly inner: RFile) {}
  read = (size?: number) => this.inner.read(size);
  readline = (size?: number) => this.inner.readline(size);
  [Symbol.asyncIterator] = () => this.inner[Symbol.asyncIterator]();
  async *lines() {
    for await (const line of this.inner.lines()) yield line.replace(/^> /, "");
  }
}

class Filtered extends StreamRequestHandler {
  override async setup() {
    await super.setup();
    const { rfile, wfile } = this;
    this.rfile = new Unquoted(rfile);
    this.wfile = {
      write: (data) => wfile.write(`[${data}]`),
      flush: () => wfile.flush(),
    } satisfies WFile;
  }
  override async handle() {
    for await (const line of this.rfile.lines()) await this.wfile.write(line);
  }
}

class Piped extends StreamRequestHandler {
  override handle() {
    return this.connection.readable.pipeTo(this.connection.writable);
  }
}

for (
  const [Server, Handler, reply] of [
    [ShoutingServer, Raw, "> A\n"],
    [TCPServer, Filtered, "[a]"],
    [TCPServer, Piped, "> a\n"],
  ] as const
) {
  await using server: TCPServer = new Server(LOOPBACK, Handler);
  const [text] = await Promise.all([
    exchange(server.serverAddress, "> a\n"),
    server.handleRequest(),
  ]);
  assertEquals(text, reply);
}

class Recording implements DatagramSocket {
  sent: string[] = [];
  constructor(readonly inner?: DatagramSocket) {}
  async sendto(data: Uint8Array | string, address: HostAndPort | SocketPath) {
    this.sent.push(typeof data === "string" ? data : decode(data));
    return await this.inner?.sendto(data, address) ?? data.length;
  }
}

class RecordingServer extends UDPServer {
  recording = new Recording(this.socket);
  greeting = () => "hello";
  override async getRequest(): Promise<[DatagramRequest, InetAddress<"udp">]> {
    const [[data], from] = await super.getRequest();
    return [[data, this.recording], from];
  }
}

class Greet extends DatagramRequestHandler {
  override async handle() {
    await this.wfile.write(`${await this.server.call("greeting")} `);
    await this.wfile.write(this.packet);
  }
}

const warnings: string[] = [];
const logger: Logger = { warn: (message) => warnings.push(message), error: console.error };
await using udp = new RecordingServer(LOOPBACK, Greet, { logger, maxPacketSize: 3 });
const [reply] = await Promise.all([ask(udp.serverAddress, "Ann"), udp.handleRequest()]);
assertEquals([reply, udp.recording.sent], ["hello Ann", ["hello Ann"]]);
await udp.socket.sendto("too long", udp.serverAddress);
await udp.handleRequest();
assertMatch(warnings.join(), /maxPacketSize/);

// A handler's unit test, with no real server or socket.
const server: HandlerServer = {
  serverAddress: {},
  shutdown: () => Promise.resolve(),
  call: <Result>() => Promise.resolve("hi" as Result),
};
const recording = new Recording();
const socket: UDPServer["socket"] = recording;
const handler = new Greet([encode("Bo"), socket], udp.serverAddress, server);
await handler.setup();
await handler.handle();
await handler.finish();
assertEquals([recording.sent, handler.signal.aborted], [["hi Bo"], false]);
console.log("ok");
