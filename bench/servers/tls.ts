/** Usage: tls.ts SERVER_CLASS option|startTls CERT KEY. Echoes over TLS. */

import * as socketserver from "../../mod.ts";
import { Bulk } from "./ours.ts";

const [name, way, cert, key] = Deno.args;
const tls = { cert: Deno.readTextFileSync(cert), key: Deno.readTextFileSync(key) };

export class Upgraded extends Bulk {
  override async setup(): Promise<void> {
    await this.request.startTls(tls);
  }
}

if (import.meta.main) {
  const Server: typeof socketserver.AsyncTCPServer = Reflect.get(socketserver, name);
  const address = ["127.0.0.1", 0] as const;
  await using server = way === "option"
    ? new Server(address, Bulk, { tls })
    : new Server(address, Upgraded);
  Deno.addSignalListener("SIGTERM", () => server.shutdown());
  console.log(String(server.serverAddress.port));
  await server.serveForever();
}
