/**
 * Echoes each line from a Web Worker, with the Worker's name. Open two connections at once to see a
 * second Worker.
 *
 *     deno run -NR examples/threading_server.ts [PORT]
 */
import { StreamRequestHandler, ThreadingTCPServer } from "@socketserver/core";

// Each Worker imports this module to find the class, so the class is exported...
export class NameTheThread extends StreamRequestHandler {
  override async handle(): Promise<void> {
    for await (const line of this.rfile.lines()) {
      await this.wfile.write(`${self.name}: ${line}\n`);
    }
  }
}

// ...and only the main thread starts the server.
if (import.meta.main) {
  const port = Number(Deno.args[0] ?? 9999);
  await using server = new ThreadingTCPServer(["127.0.0.1", port], NameTheThread);
  console.log(`Listening on 127.0.0.1:${server.serverAddress.port}`);
  await server.serveForever();
}
