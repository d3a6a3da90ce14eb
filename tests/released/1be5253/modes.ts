/** `modes.ts CLASS [PATH]` prints its address, and answers one request through `remote`. */
import * as socketserver from "@socketserver/core";
import { type Remote, remote, select } from "@socketserver/core";

interface Shouter {
  shout(...words: (string | null)[]): string;
}

async function answer(handler: Stream | Datagram) {
  const server: Remote<Shouter> = await remote<Shouter>(handler.server);
  const words = await server.shout(await handler.rfile.line(), await handler.rfile.line());
  await handler.wfile.write(`${words} from ${self.name ? "worker" : Deno.pid}`);
  await handler.server.shutdown();
}

export class Stream extends socketserver.StreamRequestHandler {
  override async handle() {
    const [silent] = socketserver.socketpair();
    const [ready] = await select([silent, this.request]);
    if (ready === this.request) await answer(this);
  }
}

export class Datagram extends socketserver.DatagramRequestHandler {
  override handle(): Promise<void> {
    return answer(this);
  }
}

if (import.meta.main) {
  const [name, path] = Deno.args;
  const Base = Reflect.get(socketserver, name) as typeof socketserver.BaseServer;
  class Server extends Base<never> implements Shouter {
    shout = (...words: (string | null)[]) => words.join(" ").toUpperCase();
  }
  const Handler = /UDP|Datagram/.test(name) ? Datagram : Stream;
  await using server = new Server(path ?? ["127.0.0.1", 0], Handler);
  console.log(JSON.stringify({ address: server.serverAddress, pid: Deno.pid }));
  await server.serveForever();
}
