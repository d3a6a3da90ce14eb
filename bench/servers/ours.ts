/** Usage: ours.ts SERVER_CLASS HANDLER [OPTIONS_AS_JSON]. Prints its port, like every server here. */

import * as socketserver from "../../mod.ts";
import { BaseRequestHandler, DatagramRequestHandler, StreamRequestHandler } from "../../mod.ts";

export class Lines extends StreamRequestHandler {
  override async handle(): Promise<void> {
    for await (const line of this.rfile) await this.wfile.write(line);
  }
}

export class Bulk extends BaseRequestHandler {
  override async handle(): Promise<void> {
    while (true) {
      const data = await this.request.recv(65536);
      if (data.length === 0) return;
      await this.request.sendall(data);
    }
  }
}

export class Packet extends DatagramRequestHandler {
  override async handle(): Promise<void> {
    await this.wfile.write(await this.rfile.read());
  }
}

/** A fixed amount of arithmetic, which takes some milliseconds. */
function compute(): number {
  let state = 1;
  for (let i = 0; i < 3_000_000; i++) state = Math.imul(state ^ state >>> 15, 0x2c1b3c6d) + i | 0;
  return state;
}

export class Compute extends StreamRequestHandler {
  total = 0;

  override async handle(): Promise<void> {
    for await (const line of this.rfile) {
      this.total += compute();
      await this.wfile.write(line);
    }
  }
}

if (import.meta.main) {
  const [name, handler, options = "{}"] = Deno.args;
  const Server: typeof socketserver.AsyncTCPServer = Reflect.get(socketserver, name);
  const Handler = Reflect.get({ Lines, Bulk, Packet, Compute }, handler);
  await using server = new Server(["127.0.0.1", 0], Handler, JSON.parse(options));
  Deno.addSignalListener("SIGTERM", () => server.shutdown());
  console.log(String(server.serverAddress.port));
  await server.serveForever();
}
