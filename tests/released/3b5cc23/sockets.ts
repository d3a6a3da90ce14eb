/** Each interface, implemented by hand, and the sockets that a program can make itself. */
import {
  AsyncTCPServer,
  type ConnectionOptions,
  createConnection,
  DatagramRequestHandler,
  type DatagramServerSocket,
  type HandlerServer,
  type InetAddress,
  type ListeningSocket,
  type ReadOptions,
  type RFile,
  runHandler,
  socketpair,
  type StartTlsOptions,
  StreamRequestHandler,
  type StreamSocket,
  ThreadingTCPServer,
  type TlsInfo,
  type WFile,
} from "@socketserver/core";
import { assertEquals, assertRejects } from "@std/assert";
import { decode, encode, exchange } from "../clients.ts";

class Shouting implements StreamSocket {
  constructor(readonly inner: StreamSocket) {}
  recv = async (size: number, options?: ReadOptions) =>
    encode(decode(await this.inner.recv(size, options)).toUpperCase());
  peek = (size: number, options?: ReadOptions) => this.inner.peek(size, options);
  sendall = (data: Uint8Array | string) => this.inner.sendall(data);
  settimeout = (seconds: number | null) => this.inner.settimeout(seconds);
  startTls = (options: StartTlsOptions): Promise<TlsInfo> => this.inner.startTls(options);
  closeWrite = () => this.inner.closeWrite();
  close = () => this.inner.close();
  abort = () => this.inner.abort();
  get bufferedAmount() {
    return this.inner.bufferedAmount;
  }
  get localAddress() {
    return this.inner.localAddress;
  }
  get readable() {
    return this.inner.readable;
  }
  get writable() {
    return this.inner.writable;
  }
}

function unquoted(inner: RFile): RFile {
  return {
    read: inner.read.bind(inner),
    readline: inner.readline.bind(inner),
    readexactly: (size, options) => inner.readexactly(size, options),
    readuntil: (separator, options) => inner.readuntil(separator, options),
    line: async (options) => (await inner.line(options))?.replace(/^> /, "") ?? null,
    lines: (options) => inner.lines(options),
    [Symbol.asyncIterator]: () => inner[Symbol.asyncIterator](),
  };
}

function bracketed(inner: WFile): WFile {
  return { write: (data) => inner.write(`[${data}]`), flush: () => inner.flush() };
}

export class Filtered extends StreamRequestHandler {
  override async setup() {
    await super.setup();
    [this.rfile, this.wfile] = [unquoted(this.rfile), bracketed(this.wfile)];
  }
  override async handle() {
    await this.wfile.write(await this.rfile.line() ?? "");
  }
}

class WrapsInHandler extends Filtered {
  override setup() {
    this.request = new Shouting(this.request);
    return super.setup();
  }
}

class WrapsRequests extends ThreadingTCPServer {
  override async getRequest(): Promise<[StreamSocket, InetAddress<"tcp">]> {
    const [request, from] = await super.getRequest();
    return [new Shouting(request), from];
  }
}

class WrapsListener extends AsyncTCPServer {
  override async getRequest() {
    const { socket } = this;
    const listener: ListeningSocket<InetAddress<"tcp">> = {
      addr: socket.addr,
      accept: () => socket.accept().then(([request, from]) => [new Shouting(request), from]),
    };
    return await listener.accept();
  }
}

class Greet extends DatagramRequestHandler {
  override async handle() {
    await this.wfile.write(`${await this.server.call("greeting")} ${await this.rfile.line()}`);
  }
}

if (import.meta.main) {
  for (const Server of [WrapsRequests, WrapsListener]) {
    await using server = new Server(["127.0.0.1", 0], Filtered);
    const reply = exchange(server.serverAddress, "> a\n");
    await server.handleRequest();
    assertEquals(await reply, "[A]");
  }

  await using server = new AsyncTCPServer(["127.0.0.1", 0], WrapsInHandler);
  const options: ConnectionOptions = { timeout: 60, signal: new AbortController().signal };
  using client = await createConnection(server.serverAddress, options);
  await server.handleRequest();
  await assertRejects(() => client.recv(1, { signal: AbortSignal.abort() }), DOMException);
  await client.sendall("> b\n");
  assertEquals(await new Response(client.readable).text(), "[B]");

  // Unit tests of handlers, with no real server or socket.
  const fake: HandlerServer = {
    serverAddress: {},
    shutdown: () => Promise.resolve(),
    call: <Result>() => Promise.resolve("hi" as Result),
  };
  const [near, far] = socketpair();
  await near.sendall("> c\n");
  await runHandler(new Filtered(new Shouting(far), near.localAddress, fake));
  far.close();
  assertEquals(await new Response(near.readable).text(), "[C]");

  const sent: string[] = [];
  const socket: DatagramServerSocket = {
    native: false,
    drops: null,
    sendto: (data) => Promise.resolve(sent.push(decode(data as Uint8Array))),
  };
  await runHandler(new Greet([encode("Bo"), socket], server.serverAddress, fake));
  assertEquals(sent, ["hi Bo"]);
  console.log("ok");
}
