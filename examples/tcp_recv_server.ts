/**
 * Sends back whatever it receives, in capitals, using the bare connection. It serves one client at
 * a time.
 *
 *     deno run -N examples/tcp_recv_server.ts [PORT]
 */
import { BaseRequestHandler, TCPServer } from "@socketserver/core";

class Shout extends BaseRequestHandler {
  override async handle(): Promise<void> {
    // Other clients wait while this client is served, so an idle client is dropped after 10
    // seconds.
    this.request.settimeout(10);
    const decoder = new TextDecoder();
    while (true) {
      const chunk = await this.request.recv(1024);
      if (chunk.length === 0) return;
      // A chunk can end in the middle of a character. `stream` keeps those bytes for the next
      // chunk.
      await this.request.sendall(decoder.decode(chunk, { stream: true }).toUpperCase());
    }
  }
}

await using server = new TCPServer(["127.0.0.1", Number(Deno.args[0] ?? 9999)], Shout);
console.log(`Listening on 127.0.0.1:${server.serverAddress.port}`);
await server.serveForever();
