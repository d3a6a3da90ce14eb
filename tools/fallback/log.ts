/**
 * Stands in for `@std/log` where JSR cannot be reached. It has only the parts of `Logger` and
 * `ConsoleHandler` that `heartbeat/cli/log.ts` uses, with no colours and no filtering by level.
 *
 * @module
 */

export interface LogRecord {
  msg: string;
  levelName: string;
  datetime: Date;
}

export class ConsoleHandler {
  readonly #formatter: (record: LogRecord) => string;

  constructor(
    _level: "INFO",
    options: { formatter: (record: LogRecord) => string; useColors?: boolean },
  ) {
    this.#formatter = options.formatter;
  }

  handle(record: LogRecord): void {
    this.log(this.#formatter(record));
  }

  log(line: string): void {
    console.log(line);
  }
}

export class Logger {
  readonly #handlers: ConsoleHandler[];

  constructor(_name: string, _level: "INFO", options: { handlers: ConsoleHandler[] }) {
    this.#handlers = options.handlers;
  }

  info(msg: string): void {
    this.#emit("INFO", msg);
  }

  warn(msg: string): void {
    this.#emit("WARN", msg);
  }

  error(msg: string): void {
    this.#emit("ERROR", msg);
  }

  #emit(levelName: string, msg: string): void {
    for (const handler of this.#handlers) handler.handle({ msg, levelName, datetime: new Date() });
  }
}
