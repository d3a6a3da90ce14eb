/**
 * `deno task demo`: a real monitor and three real clients on loopback. One client is stopped, is
 * reported down, and comes back.
 *
 * @module
 */
import { createInterface } from "node:readline";
import { Readable } from "node:stream";
import { fileURLToPath } from "node:url";

/**
 * The demo is stopped after this long. It normally takes far less, so this only ends a hung run.
 */
const GIVE_UP_MS = 60_000;

const children = new Set<Deno.ChildProcess>();

function start(name: string, args: string, stdout: "piped" | "null"): Deno.ChildProcess {
  console.log(`$ deno run -N heartbeat/${name}.ts ${args}`);
  const child = new Deno.Command(Deno.execPath(), {
    args: ["run", "-N", `heartbeat/${name}.ts`, ...args.split(" ")],
    cwd: fileURLToPath(new URL("..", import.meta.url)),
    stdout,
  }).spawn();
  children.add(child);
  child.status.then(() => children.delete(child));
  return child;
}

async function stop(child: Deno.ChildProcess): Promise<void> {
  child.kill();
  await child.status;
}

async function stopAll(): Promise<void> {
  await Promise.allSettled([...children].map(stop));
}

/** Prints the monitor's output until a line matches `pattern`, and returns the match. */
async function watch(lines: AsyncIterator<string>, pattern: RegExp): Promise<RegExpMatchArray> {
  for (let line = await lines.next(); !line.done; line = await lines.next()) {
    console.log(`  ${line.value}`);
    const match = line.value.match(pattern);
    if (match) return match;
  }
  throw new Error(`The demo was cut short: the monitor ended before a line matched ${pattern}`);
}

async function demo(): Promise<void> {
  console.log("# A monitor that calls a host down after 2 s of silence.");
  const server = start("server", "--host 127.0.0.1 --port 0 --timeout 2 --check-period 1", "piped");
  const lines = createInterface(Readable.from(server.stdout))[Symbol.asyncIterator]();
  const [address] = await watch(lines, /127\.0\.0\.1:\d+/);
  const startClient = (name: string) =>
    start("client", `${address} --name ${name} --period 0.5`, "null");

  console.log("\n# Three clients, each beating twice a second.");
  const [, , database] = ["web-1", "web-2", "db-1"].map(startClient);
  await watch(lines, /\[\] \(3 alive\)/);

  console.log("\n# db-1 is stopped.");
  await stop(database);
  await watch(lines, /Silent clients: \[db-1\]/);

  console.log("\n# db-1 is started again.");
  startClient("db-1");
  await watch(lines, /\[\] \(3 alive\)/);

  console.log("\n# All three are alive. `deno task start` runs the monitor for real.");
}

for (const signal of ["SIGINT", "SIGTERM"] as const) Deno.addSignalListener(signal, stopAll);
const timer = setTimeout(stopAll, GIVE_UP_MS);
try {
  await demo();
} catch (error) {
  console.error((error as Error).message);
  Deno.exitCode = 1;
} finally {
  clearTimeout(timer);
  await stopAll();
}
