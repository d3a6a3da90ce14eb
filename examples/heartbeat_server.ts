/**
 * A minimal heartbeat monitor. It records when each host last sent a heartbeat, and lists the hosts
 * that have gone silent. `heartbeat/server.ts` is the production version of the same idea.
 *
 *     deno run -N --unstable-net examples/heartbeat_server.ts [PORT] [TIMEOUT] [HOST]
 */
import { DatagramRequestHandler, UDPServer } from "@socketserver/core";

const [port = "43278", timeout = "15", host = "127.0.0.1"] = Deno.args;
const timeoutMs = Number(timeout) * 1000;
/** The most hosts that are tracked. Senders can forge their address, so the table needs a limit. */
const MAX_HOSTS = 10_000;

/** The server holds the table of heartbeats, because a handler lasts for only one request. */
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

/** The server creates a handler for each datagram. This one writes nothing, so no reply is sent. */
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
