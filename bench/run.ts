/**
 * `deno task bench [WORKLOAD...]` compares this library's servers with those of other runtimes
 * under the same load. Linux only.
 */

import { runIdle, runSlowReader } from "./memory.ts";
import { buildNetload } from "./processes.ts";
import { runWorkload } from "./speed.ts";
import { printTable } from "./table.ts";
import { runTls } from "./tls.ts";
import { WORKLOADS } from "./workloads.ts";

const runs = new Map<string, (netload: string) => Promise<string[][]>>();
for (const workload of WORKLOADS) runs.set(workload.key, (path) => runWorkload(workload, path));
runs.set("tls", runTls).set("idle", runIdle).set("slow-reader", runSlowReader);

const keys = Deno.args.length > 0 ? Deno.args : [...runs.keys()];
const unknown = keys.find((key) => !runs.has(key));
if (unknown !== undefined) {
  console.error(`Cannot run "${unknown}": the workloads are ${[...runs.keys()].join(", ")}`);
  Deno.exit(2);
}

const folder = await Deno.makeTempDir();
try {
  const netload = await buildNetload(folder);
  const targets = [["workload", "measure", "target", "result", ""]];
  for (const key of keys) targets.push(...await runs.get(key)!(netload));
  printTable("Ratios and targets", targets);
} finally {
  await Deno.remove(folder, { recursive: true });
}
