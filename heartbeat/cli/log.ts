/** Output for people. This is the only file that knows `@std/log`. */
import { ConsoleHandler, Logger, type LogRecord } from "@std/log";

/** A large fleet's events come a hundred at a time, and a write for each would cost beats. */
const MAX_UNWRITTEN = 1000;
const unwritten: string[] = [];

/** Writes a line to standard output, together with the others of this turn. */
export function print(line: string): void {
  const count = unwritten.push(line);
  if (count === 1) queueMicrotask(flush);
  else if (count === MAX_UNWRITTEN) flush();
}

/** V8 keeps the last thousand texts of `console.log` for a debugger, which swells the heap. */
function flush(): void {
  if (unwritten.length === 0) return;
  let rest = new TextEncoder().encode(`${unwritten.splice(0).join("\n")}\n`);
  try {
    while (rest.length > 0) rest = rest.subarray(Deno.stdout.writeSync(rest));
  } catch {
    // The console knows what to do about a pipe that is closed or full.
    console.log(new TextDecoder().decode(rest.subarray(0, -1)));
  }
}

class OutputHandler extends ConsoleHandler {
  override log(line: string): void {
    print(line);
  }
}

/** Standard output is kept for events, so that `--json` can be piped. */
class ErrorOutputHandler extends ConsoleHandler {
  override log(line: string): void {
    flush();
    console.error(line);
  }
}

const style = {
  formatter: ({ datetime, levelName, msg }: LogRecord) =>
    `${datetime.toISOString()} ${levelName} ${msg}`,
  useColors: false,
};

/** Tells of hosts, on standard output. */
export const log = new Logger("hosts", "INFO", { handlers: [new OutputHandler("INFO", style)] });

const trouble = new Logger("trouble", "INFO", {
  handlers: [new ErrorOutputHandler("INFO", style)],
});

/** Tells of the program's own trouble, on standard error. */
export function warn(message: string): void {
  trouble.warn(message);
}

/** Tells of what the program itself has done, on standard error. */
export function note(message: string): void {
  trouble.info(message);
}
