import { type Sample, sleep, start } from "./processes.ts";
import { figure, printTable } from "./table.ts";
import type { Workload } from "./workloads.ts";

/** For the compilers and the pools. */
const WARM_UP_SECONDS = 0.7;

function median(values: number[]): number {
  return values.toSorted((a, b) => a - b)[values.length >> 1];
}

/** Loads each server in turn, round after round, so that drift in the machine hits all alike. */
async function measure(workload: Workload, netload: string): Promise<Map<string, Sample[]>> {
  const { load: [mode, ...args], seconds = 0.7, rounds = 5 } = workload;
  await using stack = new AsyncDisposableStack();
  const ports = new Map<string, string>();
  for (const [name, command] of Object.entries(workload.servers)) {
    const server = stack.use(await start(command));
    if (server) ports.set(name, server.line);
  }
  const samples = new Map([...ports.keys()].map((name) => [name, [] as Sample[]]));
  for (let round = 0; round <= rounds; round++) {
    for (const [name, port] of ports) {
      const length = round > 0 ? seconds : Math.max(seconds, WARM_UP_SECONDS);
      await using load = await start([netload, mode, port, ...[length, ...args].map(String)]);
      if (round > 0) samples.get(name)!.push(JSON.parse(load!.line));
      // A forking server is still starting children for the requests that were cut off.
      await sleep(seconds > 1 ? 0.4 : 0.03);
    }
  }
  return samples;
}

/** Runs one workload, prints its table, and gives a row for each of its targets. */
export async function runWorkload(workload: Workload, netload: string): Promise<string[][]> {
  const samples = await measure(workload, netload);
  printTable(workload.title, [
    ["server", workload.unit, "p50 ms", "p99 ms"],
    ...Object.keys(workload.servers).map((name) => {
      const rounds = samples.get(name);
      if (!rounds) return [name, "missing: not installed"];
      const fields = ["perSecond", "p50", "p99"] as const;
      return [name, ...fields.map((field) => figure(median(rounds.map((round) => round[field]))))];
    }),
  ]);
  const speed = ({ perSecond, p50 }: Sample): number =>
    workload.load[0] === "paced" ? 1 / p50 : perSecond;
  return workload.targets.map(([ours, peer, target]) => {
    const row = [workload.key, `${ours} / ${peer}`, `${target} or more`];
    const [mine, theirs] = [samples.get(ours)!, samples.get(peer)];
    if (!theirs) return [...row, "", "peer missing"];
    const ratio = median(mine.map((sample, round) => speed(sample) / speed(theirs[round])));
    return [...row, figure(ratio), ratio >= target ? "met" : "MISSED"];
  });
}
