/** `modes.ts CLASS [PATH]` prints its address, and answers one request with a ready-made server. */
import * as socketserver from "@socketserver/core";
import { DatagramRequestHandler, StreamRequestHandler } from "@socketserver/core";

const place = () => self.name ? "worker" : Deno.pid;

export class Stream extends StreamRequestHandler {
  static override timeout = 60;
  override wbufsize = -1;
  words: string[] = [];

  override async setup() {
    await super.setup();
    this.words.push(new TextDecoder().decode(await this.rfile.read(4)).trim());
  }
  override async handle() {
    for await (const line of this.rfile.lines()) this.words.push(line);
    await this.wfile.write(await this.server.call<string>("shout", this.words));
  }
  override async finish() {
    await this.wfile.write(` from ${place()}`);
    await super.finish();
    await this.server.shutdown();
  }
}

export class Datagram extends DatagramRequestHandler {
  override async handle() {
    const words = await Array.fromAsync(this.rfile.lines());
    await this.wfile.write(`${await this.server.call("shout", words)} from ${place()}`);
  }
  override async finish() {
    await super.finish();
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
  await using server = new Server(path ?? ["127.0.0.1", 0], Handler);
  console.log(JSON.stringify({ address: server.serverAddress, pid: Deno.pid }));
  await server.serveForever();
}
