/** Starts the benchmark's servers and its load generator. */

/** What the load generator reports. Latencies are in milliseconds. */
export interface Sample {
  done: number;
  perSecond: number;
  p50: number;
  p99: number;
}

/** A process that prints one line when it is ready, and is ended by `await using`. */
export interface Started extends AsyncDisposable {
  readonly pid: number;
  readonly line: string;
}

/** Gives `undefined` if the program is not installed. */
export async function start([command, ...args]: string[]): Promise<Started | undefined> {
  let child: Deno.ChildProcess;
  try {
    child = new Deno.Command(command, { args, stdin: "piped", stdout: "piped" }).spawn();
  } catch (error) {
    if (error instanceof Deno.errors.NotFound) return;
    throw error;
  }
  const { value } = await child.stdout.getReader().read();
  if (!value) throw new Error(`${command} ${args.join(" ")} ended without a report`);
  return {
    pid: child.pid,
    line: new TextDecoder().decode(value).trim(),
    [Symbol.asyncDispose]: () => child[Symbol.asyncDispose](),
  };
}

/** Compiles the load generator into `folder`, and gives its path. */
export async function buildNetload(folder: string): Promise<string> {
  const path = `${folder}/netload`;
  await using _ = await start([
    "sh",
    "-c",
    'cc -O2 -o "$0" "$1" && echo built',
    path,
    `${import.meta.dirname}/netload.c`,
  ]);
  return path;
}

/** A process's resident memory in KiB: `VmRSS` for now, or `VmHWM` for its peak. */
export async function memoryOf(pid: number, field: "VmRSS" | "VmHWM"): Promise<number> {
  const status = await Deno.readTextFile(`/proc/${pid}/status`);
  return Number(status.match(new RegExp(`${field}:\\s+(\\d+)`))![1]);
}

/** The CPU time of a process so far, with its threads and its children, dead or alive. */
export function cpuSecondsOf(pid: number): number {
  try {
    const fields = Deno.readTextFileSync(`/proc/${pid}/stat`).split(") ")[1].split(" ");
    const children = Deno.readTextFileSync(`/proc/${pid}/task/${pid}/children`).match(/\d+/g) ?? [];
    // Its own user and system time and those of the children that it has reaped, in 10 ms.
    const seconds = fields.slice(11, 15).map((ticks) => Number(ticks) / 100);
    return [...seconds, ...children.map(Number).map(cpuSecondsOf)].reduce((sum, one) => sum + one);
  } catch {
    return 0; // A child that has just been reaped.
  }
}

export function sleep(seconds: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, seconds * 1000));
}
