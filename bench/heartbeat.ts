/**
 * The monitor at scale, on Linux with a C compiler.
 *
 *     deno task bench:heartbeat [--hosts N] [--beats plain|signed] [--seconds 120] [-- FLAGS]
 *
 * Each host beats every 5 s to a monitor with `--state` and `--http`, while `/metrics` is scraped
 * and a filtered status page refreshes. Then all stop at once, and every one has to be reported.
 * `--expect-all` lists every host in `--expect`, `--default-heap` leaves out V8's
 * `--optimize-for-size`, and FLAGS go to the monitor. The exit status is 1 if there is a false or
 * missed alarm, or a bound is broken.
 */
import { createInterface } from "node:readline";
import { Readable } from "node:stream";
import { setTimeout as delay } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { parseArgs } from "node:util";

const PERIOD = 5;
const TIMEOUT = 15;
const BOUNDS = { megabytes: 150, cores: 0.5, lateSeconds: 1 };
const KEY = "0123456789abcdef".repeat(4);
const ROOT = fileURLToPath(new URL("..", import.meta.url));

const { values: flags, positionals: monitorFlags } = parseArgs({
  allowPositionals: true,
  options: {
    hosts: { type: "string", multiple: true, default: ["10000", "100000"] },
    beats: { type: "string", multiple: true, default: ["plain", "signed"] },
    seconds: { type: "string", default: "120" },
    "expect-all": { type: "boolean" },
    "default-heap": { type: "boolean" },
  },
});

function spawn(command: string, args: string[]) {
  const child = new Deno.Command(command, { args, cwd: ROOT, stdin: "piped", stdout: "piped" })
    .spawn();
  const lines = createInterface(Readable.from(child.stdout))[Symbol.asyncIterator]();
  return { child, lines, nextLine: async () => (await lines.next()).value as string };
}

function startMonitor(folder: string, port: number, hosts: number, signed: boolean) {
  const args = [
    "--host",
    "127.0.0.1",
    "--port",
    `${port}`,
    "--http",
    "0",
    "--json",
    ...monitorFlags,
  ];
  const file = (flag: string, text: string) => {
    Deno.writeTextFileSync(`${folder}/${flag}`, text);
    args.push(`--${flag}`, `${folder}/${flag}`);
  };
  const nameOf = (_: unknown, n: number) =>
    signed
      ? `host-${String(n).padStart(7, "0")}.example.com`
      : `127.${1 + (n >> 16)}.${(n >> 8) & 255}.${n & 255}`;
  const v8 = flags["default-heap"] ? [] : ["--v8-flags=--optimize-for-size"];
  file("state", "");
  if (signed) file("key-file", KEY);
  if (flags["expect-all"]) file("expect", Array.from({ length: hosts }, nameOf).join("\n"));
  return spawn(Deno.execPath(), ["run", "-NRW", ...v8, "heartbeat/server.ts", ...args]);
}

/** The signed sender needs the port before it is ready, and the monitor must not wait for it. */
function freePort(): number {
  const socket = Deno.listenDatagram({ transport: "udp", hostname: "127.0.0.1", port: 0 });
  socket.close();
  return (socket.addr as Deno.NetAddr).port;
}

/** Resolves to a function that sends the beats, and tells how many went and how fast. */
async function prepareSender(folder: string, port: number, hosts: number, signed: boolean) {
  const load = [port, flags.seconds, hosts, hosts / PERIOD].map(String);
  const signer = signed &&
    spawn(Deno.execPath(), ["run", "-A", "bench/heartbeat_signed.ts", ...load, KEY]);
  if (signer) await signer.nextLine();
  else await spawn("cc", ["-O2", "-o", `${folder}/netload`, "bench/netload.c"]).child.status;
  return async (): Promise<{ done: number; perSecond: number }> => {
    const sender = signer || spawn(`${folder}/netload`, ["beats", ...load]);
    await sender.child.stdin.close();
    return JSON.parse(await sender.nextLine());
  };
}

function usage(pid: number): { cpuSeconds: number; peakMegabytes: number } {
  const [user, system] = Deno.readTextFileSync(`/proc/${pid}/stat`).split(") ")[1].split(" ")
    .slice(11, 13).map(Number);
  const [, kibibytes] = /VmHWM:\s*(\d+)/.exec(Deno.readTextFileSync(`/proc/${pid}/status`))!;
  return { cpuSeconds: (user + system) / 100, peakMegabytes: Number(kibibytes) * 1024 / 1e6 };
}

async function poll(url: string, everyMs: number, signal: AbortSignal): Promise<void> {
  for (; !signal.aborted; await delay(everyMs)) {
    const response = await fetch(url);
    await response.body!.pipeTo(new WritableStream());
    if (!response.ok) throw new Error(`${url} answered ${response.status}`);
  }
}

async function measure(folder: string, hosts: number, signed: boolean) {
  const port = freePort();
  const sendBeats = await prepareSender(folder, port, hosts, signed);
  const { child, lines, nextLine } = startMonitor(folder, port, hosts, signed);
  try {
    const url = `http://127.0.0.1:${JSON.parse(await nextLine()).httpPort}`;
    let [downs, lateSeconds] = [0, 0];
    (async () => {
      for await (const line of lines) {
        if (!line.startsWith('{"event":"down"')) continue;
        downs++;
        const silence = (Date.now() - Date.parse(JSON.parse(line).lastSeen)) / 1000;
        lateSeconds = Math.max(lateSeconds, silence - TIMEOUT || 0);
      }
    })();
    const done = new AbortController();
    const polls = [
      poll(`${url}/metrics`, 5000, done.signal),
      poll(`${url}/?q=99`, 2000, done.signal),
    ];

    const [before, start] = [usage(child.pid), performance.now()];
    const sent = await sendBeats();
    const cpuSeconds = usage(child.pid).cpuSeconds - before.cpuSeconds;
    const cores = cpuSeconds / (performance.now() - start) * 1000;
    const falseAlarms = downs;

    await delay((TIMEOUT + 3) * 1000);
    done.abort();
    await Promise.all(polls);
    const metrics = await (await fetch(`${url}/metrics`)).text();
    const heard = Number(/^heartbeat_beats_total (\d+)/m.exec(metrics)![1]);
    return {
      perSecond: Math.round(sent.perSecond),
      falseAlarms,
      missedAlarms: hosts - (downs - falseAlarms),
      lostPercent: Number((100 * (1 - heard / sent.done)).toFixed(3)),
      lateSeconds: Number(lateSeconds.toFixed(2)),
      megabytes: Math.round(usage(child.pid).peakMegabytes),
      cores: Number(cores.toFixed(2)),
    };
  } finally {
    child.kill();
    await child.status;
  }
}

for (const hosts of flags.hosts.map(Number)) {
  for (const beats of flags.beats) {
    if (beats !== "plain" && beats !== "signed") throw new Error(`Cannot send "${beats}" beats`);
    const folder = Deno.makeTempDirSync();
    const result = await measure(folder, hosts, beats === "signed")
      .finally(() => Deno.removeSync(folder, { recursive: true }));
    const holds = result.falseAlarms === 0 && result.missedAlarms === 0 &&
      Object.entries(BOUNDS).every(([name, most]) => result[name as keyof typeof BOUNDS] <= most);
    console.log(JSON.stringify({ hosts, beats, ...result, holds }));
    if (!holds) Deno.exitCode = 1;
  }
}
