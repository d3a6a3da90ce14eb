/** Real processes, sockets and files for the monitor's tests. Everything stays on loopback. */
import { setTimeout as delay } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import type { HostEvent, ListeningEvent, MonitorEvent } from "../../heartbeat/hosts/events.ts";
import type { Message } from "../../heartbeat/alerts/webhook.ts";

export const ROOT = fileURLToPath(new URL("../../", import.meta.url));
export const KEY = "0123456789abcdef".repeat(4);
/** Only a test that is failing waits this long. */
const PATIENCE_MS = 30_000;

/** A list that can be waited on. */
export class Inbox<T> {
  readonly items: T[] = [];
  #arrival = Promise.withResolvers<void>();

  push(item: T): void {
    this.items.push(item);
    this.#arrival.resolve();
    this.#arrival = Promise.withResolvers();
  }

  /** The first item that matches, from index `from` on, whenever it came or comes. */
  async find(matches: (item: T) => unknown, from = 0): Promise<T> {
    const late = Promise.withResolvers<never>();
    const timer = setTimeout(() => {
      late.reject(
        new Error(`Nothing matched ${matches} in ${Deno.inspect(this.items.slice(-20))}`),
      );
    }, PATIENCE_MS);
    try {
      for (let index = from;; index++) {
        while (index >= this.items.length) {
          await Promise.race([this.#arrival.promise, late.promise]);
        }
        if (matches(this.items[index])) return this.items[index];
      }
    } finally {
      clearTimeout(timer);
    }
  }
}

async function readLines(stream: ReadableStream<BufferSource>, take: (line: string) => void) {
  let rest = "";
  for await (const chunk of stream.pipeThrough(new TextDecoderStream())) {
    const lines = (rest + chunk).split("\n");
    rest = lines.pop()!;
    lines.forEach(take);
  }
}

/** A child whose output can be waited on. It is killed at the end of its scope. */
export class Process implements AsyncDisposable {
  readonly stdout = new Inbox<string>();
  readonly stderr = new Inbox<string>();
  /** Settles once all the output has been read. */
  readonly status: Promise<Deno.CommandStatus>;
  readonly child: Deno.ChildProcess;

  constructor([command, ...args]: string[], options: Deno.CommandOptions = {}) {
    this.child = new Deno.Command(command, {
      args,
      cwd: ROOT,
      stdin: "null",
      stdout: "piped",
      stderr: "piped",
      ...options,
      env: { NO_COLOR: "1", HEARTBEAT_WEBHOOK: "", ...options.env },
    }).spawn();
    this.status = Promise.all([
      this.child.status,
      readLines(this.child.stdout, (line) => this.stdout.push(line)),
      readLines(this.child.stderr, (line) => this.stderr.push(line)),
    ]).then(([status]) => status);
  }

  async stop(signal: Deno.Signal = "SIGTERM"): Promise<number> {
    try {
      this.child.kill(signal);
    } catch {
      // It has ended by itself.
    }
    return (await this.status).code;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    await this.stop("SIGKILL");
  }
}

export function command(name: "server" | "client", args: string[], permissions = ["-N"]): string[] {
  return [Deno.execPath(), "run", "-q", ...permissions, `heartbeat/${name}.ts`, ...args];
}

/** Runs a command to its end, which it is given if it takes too long. */
export async function finish(commandLine: string[], options?: Deno.CommandOptions) {
  const process = new Process(commandLine, options);
  const timer = setTimeout(() => process.stop("SIGKILL"), PATIENCE_MS);
  const { code } = await process.status;
  clearTimeout(timer);
  return { code, stdout: process.stdout.items, stderr: process.stderr.items };
}

/** `heartbeat/server.ts --json`, by default on a free port of 127.0.0.1. */
export class Server extends Process {
  listening!: ListeningEvent;

  static async start(args: string[], permissions?: string[], env = {}): Promise<Server> {
    const host = args.includes("--host") ? [] : ["--host", "127.0.0.1"];
    const line = command("server", [...host, "--port", "0", "--json", ...args], permissions);
    const server = new Server(line, { env });
    const first = await Promise.race([server.stdout.find(() => true), server.status]);
    if (typeof first !== "string") throw new Error(server.stderr.items.join("\n"));
    server.listening = JSON.parse(first);
    return server;
  }

  get address(): string {
    return `127.0.0.1:${this.listening.port}`;
  }

  get url(): string {
    return `http://127.0.0.1:${this.listening.httpPort}`;
  }

  get events(): MonitorEvent[] {
    return this.stdout.items.map((line) => JSON.parse(line));
  }

  /** Every change so far, such as `"down web-1"`. */
  get news(): string[] {
    return this.events.flatMap((event) => "host" in event ? [`${event.event} ${event.host}`] : []);
  }

  async event(kind: HostEvent["event"], host: string): Promise<HostEvent> {
    const line = await this.stdout.find((line) => {
      const event = JSON.parse(line);
      return event.event === kind && event.host === host;
    });
    return JSON.parse(line);
  }

  async nextReport(): Promise<MonitorEvent> {
    const isReport = (line: string) => JSON.parse(line).event === "report";
    return JSON.parse(await this.stdout.find(isReport, this.stdout.items.length));
  }

  send(...packets: (string | Uint8Array)[]): Promise<void> {
    return send(this.listening.port, packets);
  }

  /** Beats for each name twenty times a second, until the end of its scope. */
  keepAlive(...names: string[]): AsyncDisposable {
    const beat = () => this.send(...names.map((name) => `PyHB name=${name}`));
    let sending = beat();
    const timer = setInterval(() => sending = sending.then(beat), 50);
    return {
      [Symbol.asyncDispose]() {
        clearInterval(timer);
        return sending;
      },
    };
  }
}

export async function send(port: number, packets: (string | Uint8Array)[], hostname = "127.0.0.1") {
  const socket = Deno.listenDatagram({ transport: "udp", hostname, port: 0 });
  try {
    for (const packet of packets) {
      const bytes = typeof packet === "string" ? new TextEncoder().encode(packet) : packet;
      await socket.send(bytes, { transport: "udp", hostname, port });
    }
  } finally {
    socket.close();
  }
}

/** Asks again until the body matches, for what announces itself by no event. */
export async function fetchUntil(url: string, matches: (body: string) => unknown): Promise<string> {
  for (const end = performance.now() + PATIENCE_MS;; await delay(25)) {
    const body = await (await fetch(url)).text();
    if (matches(body)) return body;
    if (performance.now() > end) throw new Error(`Nothing matched ${matches} in ${body}`);
  }
}

/** A UDP socket that keeps the text of what it receives. */
export function udpSink(hostname = "127.0.0.1", port = 0) {
  const socket = Deno.listenDatagram({ transport: "udp", hostname, port });
  const packets = new Inbox<string>();
  const reading = (async () => {
    for await (const [data] of socket) packets.push(new TextDecoder().decode(data));
  })();
  port = (socket.addr as Deno.NetAddr).port;
  return {
    socket,
    packets,
    port,
    address: `${hostname}:${port}`,
    [Symbol.asyncDispose]() {
      socket.close();
      return reading;
    },
  };
}

/** A webhook that keeps the messages it accepts. Set `answer` to make it refuse. */
export function webhook() {
  const server = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, async (request) => {
    const message = await request.json().catch(() => undefined);
    const response: Response = hook.answer(request);
    if (response.ok && message) hook.messages.push(message);
    return response;
  });
  const hook = {
    url: `http://127.0.0.1:${server.addr.port}/services/secret-path?token=secret-token`,
    messages: new Inbox<Message>(),
    answer: (_request: Request) => new Response("ok"),
    [Symbol.asyncDispose]: () => server.shutdown(),
  };
  return hook;
}

/** A folder that lasts until the end of its scope. */
export function scratch() {
  const folder = Deno.makeTempDirSync();
  return {
    path: (name: string) => `${folder}/${name}`,
    write(name: string, content: string | Uint8Array): string {
      const bytes = typeof content === "string" ? new TextEncoder().encode(content) : content;
      Deno.writeFileSync(this.path(name), bytes);
      return this.path(name);
    },
    [Symbol.dispose]: () => Deno.removeSync(folder, { recursive: true }),
  };
}

/** The code block that begins with `start`, on one of the monitor's pages. */
export function manualBlock(page: string, start: string): string {
  const blocks = Deno.readTextFileSync(`${ROOT}/docs/monitor/${page}`).split(/^```.*\n/m);
  return blocks.find((block) => block.startsWith(start))!;
}
