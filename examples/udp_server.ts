/**
 * Answers each datagram with the same text in capitals.
 *
 *     deno run -N --unstable-net examples/udp_server.ts [PORT]
 */
import { DatagramRequestHandler, UDPServer } from "@socketserver/core";

class Shout extends DatagramRequestHandler {
  override async handle(): Promise<void> {
    await this.wfile.write(new TextDecoder().decode(this.packet).toUpperCase());
  }
}

await using server = new UDPServer(["127.0.0.1", Number(Deno.args[0] ?? 9999)], Shout);
console.log(`Listening on 127.0.0.1:${server.serverAddress.port}`);
await server.serveForever();
