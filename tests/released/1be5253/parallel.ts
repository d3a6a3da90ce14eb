/** Two Workers on one port, stopped first by the signal and then by a handler's `shutdown()`. */
import * as socketserver from "@socketserver/core";
import { assertEquals } from "@std/assert";
import { exchange } from "../clients.ts";

class Obey extends socketserver.StreamRequestHandler {
  override async handle() {
    if (await this.rfile.line() === "stop") await this.server.shutdown();
    await this.wfile.write(self.name ? "worker" : "main");
  }
}

export function makeServer() {
  const port = Number(new URL(import.meta.url).searchParams.get("port"));
  return new socketserver.AsyncTCPServer(["127.0.0.1", port], Obey, { allowReusePort: true });
}

if (import.meta.main) {
  for (const order of ["stay", "stop"]) {
    // The placeholder keeps a free port from other programs until the Workers have bound it.
    const placeholder = Deno.listen({ hostname: "127.0.0.1", port: 0, reusePort: true });
    const [stop, listening] = [new AbortController(), Promise.withResolvers<object>()];
    const module = `${import.meta.url}?port=${placeholder.addr.port}`;
    const options: socketserver.ParallelOptions = { workers: 2, module, signal: stop.signal };
    const served = socketserver.serveParallel(makeServer, {
      ...options,
      onListen: listening.resolve,
    });
    const address = await listening.promise;
    placeholder.close();
    assertEquals(await exchange(address, order), "worker");
    if (order === "stay") stop.abort();
    await served;
  }
  console.log("ok");
}
