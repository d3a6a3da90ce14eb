/** Output for people. This is the only file that knows `@std/log`. */
import { ConsoleHandler, Logger, type LogRecord } from "@std/log";

/** Standard output is kept for events, so that `--json` can be piped. */
class ErrorOutputHandler extends ConsoleHandler {
  override log(line: string): void {
    console.error(line);
  }
}

const style = {
  formatter: ({ datetime, levelName, msg }: LogRecord) =>
    `${datetime.toISOString()} ${levelName} ${msg}`,
  useColors: false,
};

/** Tells of hosts, on standard output. */
export const log = new Logger("hosts", "INFO", { handlers: [new ConsoleHandler("INFO", style)] });

const trouble = new Logger("trouble", "INFO", {
  handlers: [new ErrorOutputHandler("INFO", style)],
});

/** Tells of the program's own trouble, on standard error. */
export function warn(message: string): void {
  trouble.warn(message);
}
