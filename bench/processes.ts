/** Starts the benchmark's servers and its load generator. */

/** What the load generator reports. Latencies are in milliseconds. */
export interface Sample {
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

export function sleep(seconds: number): Promise<void> {
  return new Promise((resolve) => setTimeout(resolve, seconds * 1000));
}
