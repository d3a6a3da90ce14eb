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

/** Starts a program and waits for its first line. Returns `undefined` if it is not installed. */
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

/** Compiles the load generator into `folder`, and returns the path of the executable. */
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

/**
 * Returns a process's resident memory in KiB: `VmRSS` is the current size, and `VmHWM` the peak.
 */
export async function memoryOf(pid: number, field: "VmRSS" | "VmHWM"): Promise<number> {
  const status = await Deno.readTextFile(`/proc/${pid}/status`);
  return Number(status.match(new RegExp(`${field}:\\s+(\\d+)`))![1]);
}

/** Returns the CPU seconds that a process has used, including its running and exited children. */
export function cpuSecondsOf(pid: number): number {
  try {
    const fields = Deno.readTextFileSync(`/proc/${pid}/stat`).split(") ")[1].split(" ");
    const children = Deno.readTextFileSync(`/proc/${pid}/task/${pid}/children`).match(/\d+/g) ?? [];
    // The fields are the user and system time of the process, and then of the children that it has
    // reaped, in ticks of 10 ms.
    const seconds = fields.slice(11, 15).map((ticks) => Number(ticks) / 100);
    return [...seconds, ...children.map(Number).map(cpuSecondsOf)].reduce((sum, one) => sum + one);
  } catch {
    return 0; // The process is a child that has just been reaped, so its /proc entry is gone.
  }
}

export function sleep(seconds: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, seconds * 1000));
}
