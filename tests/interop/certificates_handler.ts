import { once } from "node:events";
import { Duplex } from "node:stream";
import tls from "node:tls";
import { StreamRequestHandler } from "../../mod.ts";
import { TLS } from "../support/tls.ts";

/**
 * Says "in" to a client that passes the `ca` whose path it has named. For "anybody", it stands for
 * another TLS server of the same program, whose tickets Deno takes for ours.
 */
export class Doorman extends StreamRequestHandler {
  static module = import.meta.url;

  override async handle() {
    const ca = await this.rfile.line();
    if (ca === "anybody") return await this.#admitAnybody();
    await this.request.startTls({ ...TLS, ca: await Deno.readTextFile(ca!) });
    await this.wfile.write("in");
  }

  async #admitAnybody() {
    const wire = Duplex.fromWeb(this.request as never).on("error", () => {});
    const options = { ...TLS, requestCert: true, rejectUnauthorized: false, handshakeTimeout: -1 };
    tls.createServer(options, (socket) => socket.on("error", () => {}).resume().write("in"))
      .on("tlsClientError", () => wire.destroy())
      .emit("connection", wire);
    await Promise.race([once(wire, "end"), once(wire, "close")]).catch(() => {});
  }
}
