/**
 * The heartbeat recipe at its plainest: it notes when each host last beat, and lists those that
 * have fallen silent. `heartbeat/server.ts` is the same idea, made fit for production.
 *
 *     deno run -N --unstable-net examples/heartbeat_server.ts [PORT] [TIMEOUT] [HOST]
 */
import { DatagramRequestHandler, UDPServer } from "@socketserver/core";

const [port = "43278", timeout = "15", host = "127.0.0.1"] = Deno.args;
const timeoutMs = Number(timeout) * 1000;
/** A sender's address is easily forged, so the table needs a bound. */
const MAX_HOSTS = 10_000;

/** What outlives a request belongs to the server. */
class HeartbeatServer extends UDPServer {
  readonly #lastBeats = new Map<string, number>();

  noteBeat(address: string): void {
    if (!this.#lastBeats.has(address)) {
      if (this.#lastBeats.size === MAX_HOSTS) throw new Error(`There is no room for ${address}`);
      console.log(`${address} is new`);
    }
    this.#lastBeats.set(address, performance.now());
  }

  silentHosts(): string[] {
    const limit = performance.now() - timeoutMs;
    return [...this.#lastBeats].filter(([, time]) => time < limit).map(([address]) => address);
  }
}

/** One of these is made for each datagram. It writes nothing, so no reply is sent. */
class BeatHandler extends DatagramRequestHandler {
  declare server: HeartbeatServer;

  override handle(): void {
    const [word] = new TextDecoder().decode(this.packet).split(/\s/);
    if (word === "PyHB") this.server.noteBeat(this.clientAddress.hostname!);
  }
}

await using server = new HeartbeatServer([host, Number(port)], BeatHandler);
console.log(`Listening on ${host}:${server.serverAddress.port}`);
setInterval(() => console.log(`Silent clients: [${server.silentHosts().join(", ")}]`), timeoutMs);
await server.serveForever();
