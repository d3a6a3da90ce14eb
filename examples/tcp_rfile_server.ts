/**
 * Sends back each line in capitals, using `rfile` and `wfile`. It serves many clients at once.
 *
 *     deno run -N examples/tcp_rfile_server.ts [PORT]
 */
import { AsyncTCPServer, StreamRequestHandler } from "@socketserver/core";

class Shout extends StreamRequestHandler {
  override async handle(): Promise<void> {
    for await (const line of this.rfile.lines()) {
      await this.wfile.write(`${line.toUpperCase()}\n`);
    }
  }
}

await using server = new AsyncTCPServer(["127.0.0.1", Number(Deno.args[0] ?? 9999)], Shout);
console.log(`Listening on 127.0.0.1:${server.serverAddress.port}`);
await server.serveForever();
