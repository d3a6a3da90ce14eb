/** Runs the examples, and the programs that talk to them. */
import { delimiter, dirname } from "node:path";
import { assertEquals } from "@std/assert";
import { Process, ROOT } from "../heartbeat/harness.ts";
import { encode } from "../support/basics.ts";

/** Makes `deno` mean the binary that runs the tests, and `/tmp` the temporary folder. */
export const ENV = {
  PATH: `${dirname(Deno.execPath())}${delimiter}${Deno.env.get("PATH")}`,
  TMPDIR: "/tmp",
};

/** The command in an example's opening comment, so that the flags shown there are the ones tried. */
export function exampleCommand(name: string, ...args: (string | number)[]) {
  const path = `examples/${name}.ts`;
  const [, flags] = Deno.readTextFileSync(`${ROOT}/${path}`).match(/deno run (.*) examples\//)!;
  return [Deno.execPath(), "run", "-q", ...flags.split(" "), path, ...args.map(String)];
}

/** Waits for a line of output that matches, and fails with the cause if the program ends first. */
export async function lineFrom(program: Process, pattern: RegExp) {
  const line = await Promise.race([
    program.stdout.find((line) => pattern.test(line)),
    program.status,
  ]);
  if (typeof line === "string") return line.match(pattern)!;
  throw new Error(`The program ended without ${pattern}:\n${program.stderr.items.join("\n")}`);
}

/** Starts a server example on a free port. */
export async function startExample(name: string, args: string[] = [], env = {}) {
  const program = new Process(exampleCommand(name, 0, ...args), { env: { ...ENV, ...env } });
  try {
    const [, hostname, digits] = await lineFrom(program, /^Listening on ([\d.]+):(\d+)/);
    const port = Number(digits);
    return Object.assign(program, { port, address: { transport: "tcp", hostname, port } });
  } catch (error) {
    await program.stop("SIGKILL");
    throw error;
  }
}

/** Only a program that hangs runs this long. */
const PATIENCE_MS = 240_000;

interface Options extends Pick<Deno.CommandOptions, "cwd" | "env"> {
  input?: string;
}

/** Runs a program to its end, and gives its exit status and all that it printed. */
export async function attempt(commandLine: (string | number)[], options: Options = {}) {
  const [command, ...args] = commandLine.map(String);
  const child = new Deno.Command(command, {
    args,
    cwd: options.cwd ?? ROOT,
    env: { ...ENV, NO_COLOR: "1", ...options.env },
    stdin: "piped",
    stdout: "piped",
    stderr: "piped",
  }).spawn();
  const timer = setTimeout(() => child.kill("SIGKILL"), PATIENCE_MS);
  const [{ code }, stdout, stderr] = await Promise.all([
    child.status,
    new Response(child.stdout).text(),
    new Response(child.stderr).text(),
    ReadableStream.from(options.input ? [encode(options.input)] : []).pipeTo(child.stdin),
  ]).finally(() => clearTimeout(timer));
  return { code, stdout, stderr };
}

/** The standard output of a program that has to succeed. */
export async function outputOf(commandLine: (string | number)[], options?: Options) {
  const { code, stdout, stderr } = await attempt(commandLine, options);
  assertEquals(code, 0, `${commandLine.join(" ")} failed:\n${stdout.slice(-2000)}${stderr}`);
  return stdout;
}
