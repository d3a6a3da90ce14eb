import { cpuSecondsOf, type Sample, sleep, start, type Started } from "./processes.ts";
import { figure, printTable } from "./table.ts";
import type { Workload } from "./workloads.ts";

/** How long each server is loaded before measuring, so that its JIT and its pool have warmed up. */
const WARM_UP_SECONDS = 1;

interface Result {
  readonly samples: Sample[];
  /** The CPU time that the server used over all the samples, including its threads and children. */
  cpuSeconds: number;
}

function median(values: number[]): number {
  return values.toSorted((a, b) => a - b)[values.length >> 1];
}

/**
 * Loads the servers one after another, in many short rounds, so that changes in the machine's speed
 * affect all of them equally.
 */
async function measure(workload: Workload, netload: string): Promise<Map<string, Result>> {
  const { load: [mode, ...args], seconds = 0.2, rounds = 31 } = workload;
  await using stack = new AsyncDisposableStack();
  const servers: [name: string, Started][] = [];
  for (const [name, command] of Object.entries(workload.servers)) {
    const server = stack.use(await start(command));
    if (server) servers.push([name, server]);
  }
  async function load({ line: port }: Started, seconds: number): Promise<Sample> {
    await using generator = await start([netload, mode, port, ...[seconds, ...args].map(String)]);
    // Pause, because a forking server may still be starting children for requests that were cut
    // off.
    await sleep(workload.seconds ? 0.4 : 0.02);
    return JSON.parse(generator!.line);
  }
  for (const [, server] of servers) await load(server, WARM_UP_SECONDS);
  const results = new Map<string, Result>(
    servers.map(([name]) => [name, { samples: [], cpuSeconds: 0 }]),
  );
  for (let round = 0; round < rounds; round++) {
    for (const [name, server] of servers.reverse()) {
      const result = results.get(name)!;
      const before = cpuSecondsOf(server.pid);
      result.samples.push(await load(server, seconds));
      result.cpuSeconds += cpuSecondsOf(server.pid) - before;
    }
  }
  return results;
}

function cpuMicroseconds({ samples, cpuSeconds }: Result): number {
  return 1e6 * cpuSeconds / samples.reduce((sum, { done }) => sum + done, 0);
}

/** Runs one workload, prints its table, and returns a row of the summary for each of its ratios. */
export async function runWorkload(workload: Workload, netload: string): Promise<string[][]> {
  const results = await measure(workload, netload);
  printTable(workload.title, [
    ["server", workload.unit, "p50 ms", "p99 ms", "CPU µs each"],
    ...Object.keys(workload.servers).map((name) => {
      const result = results.get(name);
      if (!result) return [name, "missing: not installed"];
      const medians = (["perSecond", "p50", "p99"] as const)
        .map((field) => median(result.samples.map((sample) => sample[field])));
      return [name, ...[...medians, cpuMicroseconds(result)].map(figure)];
    }),
  ]);
  const speed = ({ perSecond, p50 }: Sample): number =>
    workload.load[0] === "paced" ? 1 / p50 : perSecond;
  return workload.ratios.map(([ours, peer, { speed: least = 0, cpu: most = Infinity } = {}]) => {
    const targets = [least > 0 && `${least} or more`, most < Infinity && `CPU ${most} or less`];
    const row = [workload.key, `${ours} / ${peer}`, targets.filter(Boolean).join(", ")];
    const [mine, theirs] = [results.get(ours)!, results.get(peer)];
    if (!theirs) return [...row, "", "peer missing"];
    const ratio = median(mine.samples.map((sample, i) => speed(sample) / speed(theirs.samples[i])));
    const cpu = cpuMicroseconds(mine) / cpuMicroseconds(theirs);
    const verdict = ratio >= least && cpu <= most ? "met" : "MISSED";
    return [...row, `${figure(ratio)}, CPU ${figure(cpu)}`, row[2] && verdict];
  });
}
