/**
 * Usage: soaked.ts SERVER_CLASS OPTIONS_AS_JSON. The server that `soak.ts` tests. It prints its
 * port, and then answers each line of standard input with the size of its heap after a garbage
 * collection, and the number of errors and warnings that it has logged.
 */

import * as socketserver from "../../mod.ts";
import { DatagramRequestHandler, StreamRequestHandler } from "../../mod.ts";

/**
 * Fails as the client ordered. "throw" throws an error. "die" exits a Worker or a child, but only
 * throws on the main thread, where exiting would end the server.
 */
function misbehave(order: string): void {
  if (order === "die" && !import.meta.main) Deno.exit(1);
  if (order === "die" || order === "throw") throw new Error("As the client asked");
}

export class Lines extends StreamRequestHandler {
  static override timeout = 1;
  static override maxReadSize = 512 * 1024;

  override async handle(): Promise<void> {
    for await (const line of this.rfile.lines({ signal: this.signal })) {
      misbehave(line);
      if (line === "abort") this.request.abort();
      while (line === "flood") await this.wfile.write(new Uint8Array(64 * 1024));
      await this.wfile.write(`${line === "call" ? await this.server.call("same", line) : line}\n`);
    }
  }
}

export class Packet extends DatagramRequestHandler {
  override async handle(): Promise<void> {
    misbehave(new TextDecoder().decode(this.packet));
    await this.wfile.write(this.packet);
  }
}

if (import.meta.main) {
  const [name, options] = Deno.args;
  const Base: typeof socketserver.AsyncTCPServer = Reflect.get(socketserver, name);
  class Server extends Base {
    same(value: unknown): unknown {
      return value;
    }
  }
  let logged = 0;
  const logger = { error: () => logged++, warn: () => logged++ };
  const Handler = (name.includes("UDP") ? Packet : Lines) as typeof Lines;
  await using server = new Server(["127.0.0.1", 0], Handler, { ...JSON.parse(options), logger });
  server.serveForever();
  console.log(String(server.serverAddress.port));
  for await (const _ of Deno.stdin.readable) {
    Reflect.get(globalThis, "gc")();
    console.log(JSON.stringify({ heap: Deno.memoryUsage().heapUsed, logged }));
  }
}
