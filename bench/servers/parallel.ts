/** Runs the `Work` handler under `serveParallel`, with one Worker for each core. */

import { AsyncTCPServer, serveParallel } from "../../mod.ts";
import { Work } from "./ours.ts";

export function makeServer(): AsyncTCPServer {
  const port = Number(Deno.env.get("PORT"));
  return new AsyncTCPServer(["127.0.0.1", port], Work, { allowReusePort: true });
}

if (import.meta.main) {
  const probe = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  Deno.env.set("PORT", String(probe.addr.port));
  probe.close();
  await serveParallel(makeServer, { onListen: ({ port }) => console.log(String(port)) });
}
