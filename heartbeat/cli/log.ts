/** Logging for the server and client commands. This is the only file that imports `@std/log`. */
import { ConsoleHandler, Logger, type LogRecord } from "@std/log";
import { fstatSync } from "node:fs";
import { type LogStatus, Output } from "./output.ts";

const errors = new Output("standard error", Deno.stderr, warn);
/**
 * Writes to standard output. Each `Output` queues its lines and writes them in the background. So
 * if standard output and standard error are the same file or pipe, they share one `Output`, which
 * keeps their lines in order.
 */
const events = isOneStream() ? errors : new Output("standard output", Deno.stdout, warn);
const outputs = [...new Set([events, errors])];

function isOneStream(): boolean {
  if (Deno.build.os === "windows") return false;
  const [one, other] = [1, 2].map((descriptor) => fstatSync(descriptor));
  return one.ino === other.ino && one.dev === other.dev;
}

export const logStatus: LogStatus = {
  get failure() {
    return events.failure ?? errors.failure;
  },
  get dropped() {
    return outputs.reduce((sum, { dropped }) => sum + dropped, 0);
  },
};

/**
 * Writes a line to standard output. While the heartbeat monitor runs, only its events, such as a
 * host going down, are logged there, so that another program can parse them when the `--json` flag
 * prints them as JSON.
 */
export function print(line: string): void {
  events.print(line);
}

export function printError(line: string): void {
  errors.print(line);
}

/** Flushes the queued lines. Call it before the program exits, or they are lost. */
export async function finishLog(): Promise<void> {
  for (const output of outputs) await output.finish();
}

class OutputHandler extends ConsoleHandler {
  override log(line: string): void {
    print(line);
  }
}

class ErrorOutputHandler extends ConsoleHandler {
  override log(line: string): void {
    printError(line);
  }
}

const style = {
  formatter: ({ datetime, levelName, msg }: LogRecord) =>
    `${datetime.toISOString()} ${levelName} ${msg}`,
  useColors: false,
};

/** Logs host events to standard output. */
export const log = new Logger("hosts", "INFO", { handlers: [new OutputHandler("INFO", style)] });

const diagnostics = new Logger("trouble", "INFO", {
  handlers: [new ErrorOutputHandler("INFO", style)],
});

/** Logs a problem of the program itself to standard error. */
export function warn(message: string): void {
  diagnostics.warn(message);
}

/** Logs an action of the program itself, such as a reload, to standard error. */
export function note(message: string): void {
  diagnostics.info(message);
}
