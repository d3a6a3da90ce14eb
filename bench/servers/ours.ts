/**
 * Usage: ours.ts SERVER_CLASS HANDLER [OPTIONS_AS_JSON]. Prints its port, like every server here.
 */

import * as socketserver from "../../mod.ts";
import { BaseRequestHandler, DatagramRequestHandler, StreamRequestHandler } from "../../mod.ts";
import { compute, LIGHT_WORK } from "./compute.mjs";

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

export class Compute extends StreamRequestHandler {
  steps = 3_000_000;
  total = 0;

  override async handle(): Promise<void> {
    for await (const line of this.rfile) {
      this.total += compute(this.steps);
      await this.wfile.write(line);
    }
  }
}

export class Work extends Compute {
  override steps: number = LIGHT_WORK;
}

if (import.meta.main) {
  const [name, handler, options = "{}"] = Deno.args;
  const Server: typeof socketserver.AsyncTCPServer = Reflect.get(socketserver, name);
  const Handler = Reflect.get({ Lines, Bulk, Packet, Compute, Work }, handler);
  await using server = new Server(["127.0.0.1", 0], Handler, JSON.parse(options));
  Deno.addSignalListener("SIGTERM", () => server.shutdown());
  console.log(String(server.serverAddress.port));
  await server.serveForever();
}
