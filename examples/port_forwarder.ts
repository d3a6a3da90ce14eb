/**
 * Passes each connection on to another port, both ways, until both sides have finished.
 *
 *     deno run -N examples/port_forwarder.ts [PORT] [TARGET_PORT] [TARGET_HOST]
 *     curl http://127.0.0.1:9999/
 */
import { AsyncTCPServer, BaseRequestHandler, createConnection } from "@socketserver/core";

const [port = "9999", targetPort = "8000", targetHost = "127.0.0.1"] = Deno.args;

class Forward extends BaseRequestHandler {
  override async handle(): Promise<void> {
    const signal = AbortSignal.timeout(10_000);
    using target = await createConnection([targetHost, Number(targetPort)], { signal });
    await Promise.all([
      this.request.readable.pipeTo(target.writable),
      target.readable.pipeTo(this.request.writable),
    ]);
  }
}

await using server = new AsyncTCPServer(["127.0.0.1", Number(port)], Forward);
console.log(`Listening on 127.0.0.1:${server.serverAddress.port}`);
await server.serveForever();
