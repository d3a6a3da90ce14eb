/**
 * Passes each connection on to another port, both ways, until both sides have finished. With
 * `tls` as its last argument, it speaks TLS to the target. `DENO_CERT` adds a root to trust.
 *
 *     deno run -N examples/port_forwarder.ts [PORT] [TARGET_PORT] [TARGET_HOST] [tls]
 *     curl http://127.0.0.1:9999/
 */
import { AsyncTCPServer, BaseRequestHandler, createConnection } from "@socketserver/core";

const [port = "9999", targetPort = "8000", targetHost = "127.0.0.1", protocol] = Deno.args;
const tls = protocol === "tls";
if (protocol && !tls) throw new TypeError(`Cannot speak "${protocol}": only "tls" is known`);

class Forward extends BaseRequestHandler {
  override async handle(): Promise<void> {
    const signal = AbortSignal.timeout(10_000);
    using target = await createConnection([targetHost, Number(targetPort)], { signal, tls });
    await Promise.all([
      this.request.readable.pipeTo(target.writable),
      target.readable.pipeTo(this.request.writable),
    ]);
  }
}

await using server = new AsyncTCPServer(["127.0.0.1", Number(port)], Forward);
console.log(`Listening on 127.0.0.1:${server.serverAddress.port}`);
await server.serveForever();
