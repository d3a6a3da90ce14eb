/** `modes.ts CLASS [PATH]` prints its address, and answers one request with a ready-made server. */
import * as socketserver from "@socketserver/core";
import { DatagramRequestHandler, type RFile, StreamRequestHandler } from "@socketserver/core";

const place = () => self.name ? "worker" : Deno.pid;

async function readWords(rfile: RFile, signal: AbortSignal) {
  const first = new TextDecoder().decode(await rfile.readexactly(3, { signal }));
  await rfile.readuntil("\n", { signal });
  return [first, await rfile.line({ signal })];
}

export class Stream extends StreamRequestHandler {
  static module = import.meta.url;

  override async handle() {
    const { request, signal } = this;
    await request.peek(1, { signal });
    if (request.localAddress.transport !== this.clientAddress.transport) return request.abort();
    const words = await readWords(this.rfile, signal);
    await request.sendall(`${await this.server.call("shout", words)} from ${place()}`);
    await this.server.shutdown();
  }
}

export class Datagram extends DatagramRequestHandler {
  override async handle() {
    const words = await readWords(this.rfile, this.signal);
    const reply = `${await this.server.call("shout", words)} from ${place()}`;
    await this.socket.sendto(reply, this.clientAddress);
    await this.server.shutdown();
  }
}

if (import.meta.main) {
  const [name, path] = Deno.args;
  const Base = Reflect.get(socketserver, name) as typeof socketserver.BaseServer;
  class Server extends Base<never> {
    shout(words: string[]) {
      return words.join(" ").toUpperCase();
    }
  }
  const Handler = /UDP|Datagram/.test(name) ? Datagram : Stream;
  await using server = new Server(path ?? ["127.0.0.1", 0], Handler, { requestTimeout: 60 });
  console.log(JSON.stringify({ address: server.serverAddress, pid: Deno.pid }));
  await server.serveForever();
}
