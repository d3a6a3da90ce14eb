import { memoryOf, sleep, start } from "./processes.ts";
import { figure, printTable } from "./table.ts";
import { javascriptPeers, ours } from "./workloads.ts";

const IDLE_TARGET_KIB = 8;
const RELAY_TARGET_MB = 100;

/**
 * Starts a server, opens `count` connections that each echo one line and then stay idle, and
 * returns the server's growth in KiB per connection. Returns `null` if the server is not installed.
 */
async function idleCost(command: string[], count: number, netload: string): Promise<number | null> {
  await using server = await start(command);
  if (!server) return null;
  const hold = (conns: number): ReturnType<typeof start> =>
    start([netload, "idle", server.line, "30", String(conns)]);
  // The first 100 connections are not measured, because they also pay for loading and compiling
  // code.
  await using _first = await hold(100);
  await sleep(0.2);
  const before = await memoryOf(server.pid, "VmRSS");
  await using _rest = await hold(count);
  await sleep(0.2);
  return (await memoryOf(server.pid, "VmRSS") - before) / count;
}

export async function runIdle(netload: string): Promise<string[][]> {
  const servers = { "Async": ours("AsyncTCPServer", "Lines"), ...javascriptPeers("idle") };
  const counts = [1000, 5000, 10_000];
  const costs = new Map<string, (number | null)[]>();
  for (const [name, command] of Object.entries(servers)) {
    costs.set(name, []);
    for (const count of counts) {
      // `idleCost` opens 100 extra connections to warm up, which also count towards
      // `maxConcurrency`.
      costs.get(name)!.push(await idleCost(command, count - 100, netload));
    }
  }
  printTable("Idle connections: KiB of process memory for each", [
    ["server", ...counts.map(figure)],
    ...[...costs].map((
      [name, row],
    ) => [name, ...row.map((c) => c === null ? "missing" : figure(c))]),
  ]);
  return [
    verdict("idle", "Async, KiB each at 10,000", IDLE_TARGET_KIB, costs.get("Async")!.at(-1)!),
  ];
}

/**
 * Echoes 1 GiB, writing at full speed but reading slowly. Returns the server's peak growth in MB.
 */
async function slowReaderGrowth(command: string[]): Promise<number> {
  const total = 2 ** 30;
  await using server = (await start(command))!;
  using conn = await Deno.connect({ hostname: "127.0.0.1", port: Number(server.line) });
  const buffer = new Uint8Array(2 ** 20);
  await conn.write(buffer.subarray(0, 1));
  await conn.read(buffer);
  const before = await memoryOf(server.pid, "VmRSS");
  const writing = (async (): Promise<void> => {
    const ones = new Uint8Array(buffer.length).fill(1);
    for (let sent = 0; sent < total;) sent += await conn.write(ones.subarray(0, total - sent));
  })();
  await sleep(1);
  for (let got = 0, pauseAt = 0; got < total;) {
    const count = await conn.read(buffer);
    if (!count || buffer[0] !== 1 || buffer[count - 1] !== 1) throw new Error("Wrong echo");
    if ((got += count) < pauseAt) continue;
    pauseAt += 32 * buffer.length;
    await sleep(0.05);
  }
  await writing;
  return (await memoryOf(server.pid, "VmHWM") - before) * 1024 / 1e6;
}

export async function runSlowReader(): Promise<string[][]> {
  const rows: string[][] = [];
  for (const mode of ["Threading", "Forking"]) {
    const growth = await slowReaderGrowth(ours(`${mode}TCPServer`, "Bulk"));
    rows.push(verdict("slow-reader", `${mode}, MB grown in 1 GiB`, RELAY_TARGET_MB, growth));
  }
  return rows;
}

function verdict(key: string, what: string, most: number, value: number): string[] {
  return [key, what, `${most} or less`, figure(value), value <= most ? "met" : "MISSED"];
}
