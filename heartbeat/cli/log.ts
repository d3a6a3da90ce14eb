/** Output for people. This is the only file that knows `@std/log`. */
import { ConsoleHandler, Logger, type LogRecord } from "@std/log";
import { fstatSync } from "node:fs";
import { type LogStatus, Output } from "./output.ts";

const errors = new Output("standard error", Deno.stderr, warn);
/** Where the two are one file or pipe, one queue keeps their lines whole and in order. */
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

/** Writes a line to standard output, which is kept for events so that `--json` can be piped. */
export function print(line: string): void {
  events.print(line);
}

export function printError(line: string): void {
  errors.print(line);
}

/** Due before the program exits. */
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

/** Tells of hosts, on standard output. */
export const log = new Logger("hosts", "INFO", { handlers: [new OutputHandler("INFO", style)] });

const diagnostics = new Logger("trouble", "INFO", {
  handlers: [new ErrorOutputHandler("INFO", style)],
});

/** Tells of the program's own trouble, on standard error. */
export function warn(message: string): void {
  diagnostics.warn(message);
}

/** Tells of what the program itself has done, on standard error. */
export function note(message: string): void {
  diagnostics.info(message);
}
