/** The code that the server and client commands share: help, version, signals and exit statuses. */
import { Flags, UsageError } from "./flag_parser.ts";
import { finishLog, printError } from "./log.ts";

/** The version has to match `deno.json`, which cannot be read from the installed package. */
const VERSION = "0.3.0";

export interface Command<Valued extends string, Switch extends string> {
  help: string;
  valued: readonly Valued[];
  switches: readonly Switch[];
  /** How long a clean stop may take after a signal, before the process exits anyway. */
  stopMs: number;
  run(flags: Flags<Valued, Switch>, signal: AbortSignal): Promise<void>;
}

export async function runCommand<Valued extends string, Switch extends string>(
  command: Command<Valued, Switch>,
): Promise<never> {
  const stop = new AbortController();
  for (const name of ["SIGINT", "SIGTERM"] as const) {
    Deno.addSignalListener(name, () => {
      stop.abort();
      setTimeout(() => Deno.exit(), command.stopMs);
    });
  }
  try {
    const flags = new Flags(Deno.args, command.valued, [...command.switches, "help", "version"]);
    if (flags.has("help")) console.log(command.help);
    else if (flags.has("version")) console.log(VERSION);
    else await command.run(flags, stop.signal);
  } catch (error) {
    printError((error as Error).message.replace(/\s*\n\s*/g, " "));
    Deno.exitCode = error instanceof UsageError ? 2 : 1;
  }
  await finishLog();
  Deno.exit();
}
