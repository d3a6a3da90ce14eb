/**
 * Answers each line with the next ticket number, whichever Worker reads the line. Workers share no
 * memory, so the server owns the counter and handlers reach it with `remote`. Only the server's
 * thread changes the counter, so no lock is needed.
 *
 *     deno run -NR examples/shared_state_server.ts [PORT]
 */
import { remote, StreamRequestHandler, ThreadingTCPServer } from "@socketserver/core";

class TicketServer extends ThreadingTCPServer {
  #issued = 0;

  nextTicket(): number {
    return ++this.#issued;
  }
}

export class TakeATicket extends StreamRequestHandler {
  override async handle(): Promise<void> {
    for await (const name of this.rfile.lines()) {
      const ticket = await remote<TicketServer>(this.server).nextTicket();
      await this.wfile.write(`Ticket ${ticket} for ${name}, from ${self.name}\n`);
    }
  }
}

if (import.meta.main) {
  const port = Number(Deno.args[0] ?? 9999);
  await using server = new TicketServer(["127.0.0.1", port], TakeATicket);
  console.log(`Listening on 127.0.0.1:${server.serverAddress.port}`);
  await server.serveForever();
}
