/**
 * Echoes each line from a child process, with the child's pid. Every connection gets a new child.
 *
 *     deno run -N -R=/tmp -W=/tmp --allow-run=deno examples/forking_server.ts [PORT]
 *
 * The server reaches its children through a socket in the temporary folder, here `/tmp`.
 */
import { ForkingTCPServer, StreamRequestHandler } from "@socketserver/core";

// Each child imports this module to find the class, so the class is exported...
export class NameTheProcess extends StreamRequestHandler {
  override async handle(): Promise<void> {
    for await (const line of this.rfile.lines()) {
      await this.wfile.write(`Process ${Deno.pid}: ${line}\n`);
    }
  }
}

// ...and only the parent starts the server.
if (import.meta.main) {
  const port = Number(Deno.args[0] ?? 9999);
  await using server = new ForkingTCPServer(["127.0.0.1", port], NameTheProcess);
  console.log(`Listening on 127.0.0.1:${server.serverAddress.port}`);
  await server.serveForever();
}
