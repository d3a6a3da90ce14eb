/**
 * Benchmarks the heartbeat monitor with many hosts. Linux only.
 *
 *     deno task bench:heartbeat [ROW...] [--seconds 40]
 *     deno task bench:heartbeat --hosts N [--beats plain|named|signed] [--ffi] [--threads N]
 *         [--period 5] [--expect-all] [--restart] [--deno=FLAG]
 *
 * Each simulated host sends a heartbeat every period to a monitor that runs with `--state` and
 * `--http`. Once the monitor knows every host, a hundred hosts stop and the measurement starts.
 * During the measurement, the monitor's metrics, pages and history are polled. With `--restart`,
 * the monitor is then restarted under the same load, and measured again. The exit status is 1 if
 * there is a false or missed alarm, or a figure exceeds its limit in the row's `most`.
 */
import { setTimeout as delay } from "node:timers/promises";
import { parseArgs } from "node:util";
import { END, type FleetOptions, nameOf, SENT, STOPPED_EVERY } from "./heartbeat_fleet.ts";
import { Monitor } from "./heartbeat_monitor.ts";

interface Row extends Pick<FleetOptions, "hosts" | "beats"> {
  ffi?: boolean;
  threads?: string;
  restart?: boolean;
  /**
   * Whether the load is more than the monitor can receive. The monitor must then warn that it is
   * losing beats, but need not report the stopped hosts before the run ends.
   */
  deaf?: boolean;
  most?: { megabytes?: number; cores?: number; lostPercent?: number };
}

const LARGE = { ffi: true, restart: true, most: { megabytes: 400, cores: 1, lostPercent: 0.1 } };
const ROWS: Record<string, Row> = {
  plain: { hosts: 100_000, beats: "plain", most: { megabytes: 150 } },
  signed: { hosts: 100_000, beats: "signed", most: { megabytes: 150 } },
  threads: { hosts: 100_000, beats: "plain", threads: "2" },
  million: { hosts: 1_000_000, beats: "plain", ...LARGE },
  "half-million-signed": { hosts: 500_000, beats: "signed", ...LARGE },
  deaf: { hosts: 1_000_000, beats: "plain", deaf: true },
};
const STOPPED = 100;
/**
 * The most periods to wait for the monitor to know every host. An overloaded monitor loses beats,
 * so it may take several periods to receive one from each host.
 */
const MOST_PERIODS_TO_FILL = 8;
const KEY = "0123456789abcdef".repeat(4);

const { values: flags, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    hosts: { type: "string" },
    beats: { type: "string", default: "plain" },
    ffi: { type: "boolean" },
    threads: { type: "string" },
    restart: { type: "boolean" },
    seconds: { type: "string", default: "40" },
    period: { type: "string", default: "5" },
    "expect-all": { type: "boolean" },
    deno: { type: "string", multiple: true, default: [] },
  },
});
const [seconds, period] = [Number(flags.seconds), Number(flags.period)];

function commandLine(folder: string, port: number, { hosts, beats, ffi, threads }: Row): string[] {
  const args = ["-NRW", ...flags.deno, ...ffi ? ["--allow-ffi"] : [], "heartbeat/server.ts"];
  args.push(
    ...`--host 127.0.0.1 --port ${port} --http 0 --json --timeout ${3 * period}`.split(" "),
  );
  const file = (flag: string, text: string) => {
    Deno.writeTextFileSync(`${folder}/${flag}`, text);
    args.push(`--${flag}`, `${folder}/${flag}`);
  };
  file("state", "");
  if (beats === "signed") file("key-file", KEY);
  if (flags["expect-all"]) {
    file("expect", Array.from({ length: hosts }, (_, host) => nameOf(host, beats)).join("\n"));
  }
  return threads ? [...args, "--threads", threads] : args;
}

function startFleet({ hosts, beats }: Row): FleetOptions & Disposable {
  const socket = Deno.listenDatagram({ transport: "udp", hostname: "127.0.0.1", port: 0 });
  socket.close();
  const { port } = socket.addr as Deno.NetAddr;
  const control = new Int32Array(new SharedArrayBuffer(12));
  const longest = 2 * seconds + MOST_PERIODS_TO_FILL * period + 120;
  const options = { port, hosts, period, beats, key: KEY, seconds: longest, control };
  const worker = new Worker(import.meta.resolve("./heartbeat_fleet.ts"), { type: "module" });
  worker.postMessage(options);
  return {
    ...options,
    [Symbol.dispose]: () => (Atomics.store(control, END, 1), worker.terminate()),
  };
}

async function poll(url: string, everyMs: number, until: number): Promise<void> {
  while (performance.now() < until) {
    const response = await fetch(url);
    await response.body!.pipeTo(new WritableStream());
    if (!response.ok) throw new Error(`${url} answered ${response.status}`);
    await delay(Math.max(0, Math.min(everyMs, until - performance.now())));
  }
}

const round = (value: number, digits: number) => Number(value.toFixed(digits));

/**
 * Returns the steal time since boot, in seconds per core: how long a hypervisor has paused this
 * machine. It is reported because beats are lost during such pauses.
 */
function stolenSeconds(): number {
  const ticks = Number(Deno.readTextFileSync("/proc/stat").split(/\s+/)[8]);
  return ticks / 100 / navigator.hardwareConcurrency;
}

async function watch(monitor: Monitor, { control, beats }: FleetOptions) {
  const [before, sentBefore, start] = [monitor.usage(), control[SENT], performance.now()];
  const ownBefore = await monitor.metric("lost_packets_total");
  const stolenBefore = stolenSeconds();
  const until = start + seconds * 1000;
  await Promise.all([
    poll(`${monitor.url}/metrics`, 5000, until),
    poll(`${monitor.url}/?q=99`, 2000, until),
    poll(`${monitor.url}/host?name=${nameOf(1, beats)}`, 2000, until),
    poll(`${monitor.url}/api/events?limit=1000`, 5000, until),
  ]);
  const [after, sent] = [monitor.usage(), control[SENT] - sentBefore];
  const elapsed = (performance.now() - start) / 1000;
  const ownLost = await monitor.metric("lost_packets_total") - ownBefore;
  return {
    perSecond: Math.round(sent / elapsed),
    megabytes: Math.round(after.megabytes),
    cores: round((after.cpu - before.cpu) / elapsed, 2),
    lostPercent: round(100 * (after.drops - before.drops) / sent, 3),
    ownEstimate: round(100 * ownLost / sent, 3),
    stolenPercent: round(100 * (stolenSeconds() - stolenBefore) / elapsed, 1),
  };
}

async function measure(folder: string, name: string, row: Row): Promise<void> {
  using fleet = startFleet(row);
  const args = commandLine(folder, fleet.port, row);
  const every = Math.ceil(row.hosts / STOPPED);
  const unreported = new Set<string>();
  for (let host = 0; host < row.hosts; host += every) unreported.add(nameOf(host, row.beats));

  for (const run of row.restart ? ["first", "restarted"] : ["first"]) {
    const launched = performance.now();
    await using monitor = new Monitor(args, `${folder}/${run}.log`);
    await monitor.listening();
    const startSeconds = round((performance.now() - launched) / 1000, 1);
    for (let turn = 0; run === "first" && turn < MOST_PERIODS_TO_FILL * 5; turn++) {
      await delay(period * 200);
      if (await monitor.metric('hosts{state="up"}') === row.hosts) break;
    }
    fleet.control[STOPPED_EVERY] = every;
    const figures = await watch(monitor, fleet);
    const stopping = performance.now();
    await monitor[Symbol.asyncDispose]();
    const stopSeconds = round((performance.now() - stopping) / 1000, 1);

    const alarms = await monitor.alarms();
    const right = alarms.filter(({ host }) => unreported.delete(host));
    const silences = right.map(({ time, lastSeen }) => Date.parse(time) - Date.parse(lastSeen!));
    const verdicts = {
      falseAlarms: alarms.length - right.length,
      unreported: unreported.size,
      lateSeconds: round(Math.max(0, Math.max(...silences) / 1000 - 3 * period), 1),
      warned: monitor.warnings.includes("losing beats"),
    };
    const holds = verdicts.falseAlarms === 0 && (row.deaf ? verdicts.warned : !unreported.size) &&
      Object.entries(row.most ?? {}).every(([key, most]) => Object(figures)[key] <= most);
    console.log(
      JSON.stringify({ name, run, ...figures, ...verdicts, startSeconds, stopSeconds, holds }),
    );
    if (!holds) Deno.exitCode = 1;
  }
}

if (!["plain", "named", "signed"].includes(flags.beats)) {
  throw new Error(`Cannot send "${flags.beats}" beats: give plain, named or signed`);
}
const own = flags.hosts && { ...flags, hosts: Number(flags.hosts) } as Row;
for (const name of own ? ["own"] : positionals.length > 0 ? positionals : Object.keys(ROWS)) {
  const row = own || ROWS[name];
  if (!row) throw new Error(`Cannot run "${name}": there are ${Object.keys(ROWS).join(", ")}`);
  const folder = Deno.makeTempDirSync();
  await measure(folder, name, row).finally(() => Deno.removeSync(folder, { recursive: true }));
}
