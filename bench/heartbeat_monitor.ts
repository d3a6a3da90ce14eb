/** Runs the heartbeat monitor as a child process, and reads its resource usage from `/proc`. */
import { createReadStream } from "node:fs";
import { createInterface } from "node:readline";
import { setTimeout as delay } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import type { HostEvent } from "../heartbeat/mod.ts";

const ROOT = fileURLToPath(new URL("..", import.meta.url));

export class Monitor implements AsyncDisposable {
  readonly #child: Deno.ChildProcess;
  readonly #log: string;
  #port = 0;
  url = "";

  /**
   * The monitor's output goes to the file `log` and not to a pipe, so that the benchmark spends no
   * CPU time on reading it during a measurement.
   */
  constructor(args: string[], log: string) {
    this.#log = log;
    Deno.writeTextFileSync(log, "");
    this.#child = new Deno.Command("sh", {
      args: ["-c", 'exec "$@" > "$0" 2> "$0.err"', log, Deno.execPath(), "run", ...args],
      cwd: ROOT,
    }).spawn();
  }

  get warnings(): string {
    return Deno.readTextFileSync(`${this.#log}.err`);
  }

  async listening(): Promise<void> {
    let ended = false;
    this.#child.status.then(() => ended = true);
    while (Deno.statSync(this.#log).size === 0) {
      if (ended) throw new Error(this.warnings);
      await delay(20);
    }
    const [line] = Deno.readTextFileSync(this.#log).split("\n", 1);
    const { port, httpPort } = JSON.parse(line);
    [this.#port, this.url] = [port, `http://127.0.0.1:${httpPort}`];
  }

  /**
   * Returns the monitor's CPU seconds, its peak resident megabytes, and its socket's drop count.
   */
  usage(): { cpu: number; megabytes: number; drops: number } {
    const read = (name: string) => Deno.readTextFileSync(`/proc/${this.#child.pid}/${name}`);
    const [user, system] = read("stat").split(") ")[1].split(" ").slice(11, 13).map(Number);
    const address = ` 0100007F:${this.#port.toString(16).toUpperCase().padStart(4, "0")} `;
    const socket = read("net/udp").split("\n").find((line) => line.includes(address))!;
    return {
      cpu: (user + system) / 100,
      megabytes: Number(/VmHWM:\s*(\d+)/.exec(read("status"))![1]) * 1024 / 1e6,
      drops: Number(socket.trim().split(/\s+/).at(-1)),
    };
  }

  /**
   * Returns the metric `heartbeat_${name}`. It stops reading `/metrics` before the per-host lines.
   */
  async metric(name: string): Promise<number> {
    const response = await fetch(`${this.url}/metrics`);
    let text = "";
    for await (const chunk of response.body!.pipeThrough(new TextDecoderStream())) {
      if ((text += chunk).includes("# TYPE heartbeat_host_down")) break;
    }
    return Number(text.split(`\nheartbeat_${name} `)[1].split("\n")[0]);
  }

  async alarms(): Promise<HostEvent[]> {
    const alarms = [];
    for await (const line of createInterface(createReadStream(this.#log))) {
      if (line.startsWith('{"event":"down"')) alarms.push(JSON.parse(line));
    }
    return alarms;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.#child[Symbol.asyncDispose]();
  }
}
