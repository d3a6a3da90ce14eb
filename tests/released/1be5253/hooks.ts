/** Servers whose hooks wrap, defer or hand on a request, with each kind of `requestTimeout`. */
import * as socketserver from "@socketserver/core";
import { runHandler, type StreamSocket, TCPServer } from "@socketserver/core";
import { assertEquals } from "@std/assert";
import { decode, encode } from "../clients.ts";

type Tcp = socketserver.InetAddress<"tcp">;
type Server = new (...args: ConstructorParameters<typeof TCPServer<StreamSocket>>) => TCPServer;
const LOOPBACK = ["127.0.0.1", 0] as const;

export class Echo extends socketserver.StreamRequestHandler {
  override async handle() {
    await this.wfile.write(await this.rfile.line() ?? "");
  }
}

let told = Promise.withResolvers<string>();

/** Waits until its connection has been cut and its signal has aborted. */
class Stall extends socketserver.StreamRequestHandler {
  override async handle() {
    const { signal } = this;
    await this.rfile.line().catch(() => {});
    if (!signal.aborted) await new Promise((resolve) => signal.onabort = resolve);
    told.resolve(signal.reason.name);
    throw signal.reason;
  }
}

/** A member of `socket` as a wrapper gives it. The capitals show that a reply went through one. */
function member(socket: StreamSocket, name: string | symbol) {
  const value = Reflect.get(socket, name);
  if (name !== "sendall") return value?.bind?.(socket) ?? value;
  return (data: Uint8Array | string) =>
    socket.sendall((typeof data === "string" ? data : decode(data)).toUpperCase());
}

const proxy = (socket: StreamSocket) => new Proxy(socket, { get: member });

function plain(socket: StreamSocket) {
  const names = "recv peek sendall settimeout startTls closeWrite close abort " +
    "bufferedAmount localAddress readable writable";
  const getters = names.split(" ").map((name) => [name, { get: () => member(socket, name) }]);
  return Object.defineProperties({}, Object.fromEntries(getters)) as StreamSocket;
}

const WRAPPERS = { proxy, plain, frozen: (socket: StreamSocket) => Object.freeze(plain(socket)) };

let [ends, closed] = [[] as string[], Promise.withResolvers<void>()];

/** Gives each kind of wrapper and server class, with its reply to the lines "a" and "b". */
function* servers(Mode: typeof TCPServer): Generator<[string, Server, string]> {
  class Base extends Mode {
    override handleError(_request: StreamSocket, _from: Tcp, error: unknown) {
      ends.push((error as Error).name);
    }
    override async closeRequest(request: StreamSocket) {
      await super.closeRequest(request);
      ends.push("closed");
      closed.resolve();
    }
  }
  for (const [kind, wrap] of Object.entries(WRAPPERS)) {
    class InGet extends Base {
      override async getRequest(): Promise<[StreamSocket, Tcp]> {
        const [request, from] = await super.getRequest();
        return [wrap(request), from];
      }
    }
    class InProcess extends Base {
      override processRequest(request: StreamSocket, from: Tcp) {
        return super.processRequest(wrap(request), from);
      }
    }
    class InFinish extends Base {
      override async finishRequest(request: StreamSocket, from: Tcp) {
        await super.finishRequest(await Promise.resolve(wrap(request)), from);
      }
    }
    class InGetAndFinish extends InGet {
      override finishRequest(request: StreamSocket, from: Tcp) {
        return runHandler(
          new this.RequestHandlerClass(wrap(request) as never, from as never, this as never),
        );
      }
    }
    for (const Server of [InGet, InProcess, InFinish, InGetAndFinish]) yield [kind, Server, "A"];
  }
  class NewAddress extends Base {
    override processRequest(request: StreamSocket, from: Tcp) {
      return super.processRequest(request, { ...from, port: 1 });
    }
  }
  class NoSuper extends Base {
    override async processRequest(request: StreamSocket, from: Tcp) {
      await this.finishRequest(request, from);
      await this.shutdownRequest(request);
    }
  }
  class Twice extends Base {
    override async finishRequest(request: StreamSocket, from: Tcp) {
      await super.finishRequest(request, from);
      await super.finishRequest(request, from);
    }
  }
  class ToOtherFinish extends Base {
    override async finishRequest(request: StreamSocket, from: Tcp) {
      await using other = new TCPServer(LOOPBACK, this.RequestHandlerClass, false);
      await other.finishRequest(request, from);
    }
  }
  class ToOtherProcess extends Base {
    other = new Base(LOOPBACK, this.RequestHandlerClass, false);
    override processRequest(request: StreamSocket, from: Tcp) {
      this.other.requestTimeout = this.requestTimeout;
      return this.other.processRequest(request, from);
    }
    override async serverClose() {
      await Promise.all([super.serverClose(), this.other.serverClose()]);
    }
  }
  for (const Server of [NewAddress, NoSuper, ToOtherFinish, ToOtherProcess]) {
    yield ["", Server, "a"];
  }
  yield ["", Twice, "ab"];
}

if (import.meta.main) {
  const { AsyncTCPServer, ThreadingTCPServer } = socketserver;
  for (const Mode of [TCPServer, AsyncTCPServer, ThreadingTCPServer]) {
    for (const [kind, Server, wanted] of servers(Mode as typeof TCPServer)) {
      const relayed = Mode === ThreadingTCPServer;
      // A Worker keeps the input that it has read ahead, so a second handler would miss its line.
      if (relayed && Server.name === "Twice") continue;
      // A short deadline could pass before a Worker has started.
      for (const requestTimeout of relayed ? [600] : [null, 600, 0.02]) {
        const late = requestTimeout === 0.02;
        const note = `${Mode.name} ${Server.name} ${kind} ${requestTimeout}`;
        [ends, closed, told] = [[], Promise.withResolvers(), Promise.withResolvers()];
        await using server = new Server(LOOPBACK, late ? Stall : Echo, { requestTimeout });
        const client = await Deno.connect(server.serverAddress);
        if (!late) await client.write(encode("a\nb\n"));
        const reply = new Response(client.readable).text();
        await Promise.all([server.handleRequest(), closed.promise]);
        assertEquals(await reply, late ? "" : wanted, note);
        if (late) assertEquals(await told.promise, "TimedOut", note);
        await server.serverClose();
        assertEquals(ends, late ? ["TimedOut", "closed"] : ["closed"], note);
      }
    }
  }
  console.log("ok");
}
