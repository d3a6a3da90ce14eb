import type { Rule } from "./rules.ts";

/** Where a server reports trouble. `console` fits, and so does an `@std/log` logger. */
export interface Logger {
  /** Takes a fault in the program, with its stack. */
  error(message: string): unknown;
  /** Takes one line about trouble that the server rides out. */
  warn(message: string): unknown;
}

export const LOGGER: Rule = {
  expected: "an object with error() and warn()",
  accepts: (value) => ["error", "warn"].every((name) => typeof Object(value)[name] === "function"),
};

/** An error can quote a client, who must not get to forge a line or drive the terminal. */
function escapeControls(text: string): string {
  return text.replace(/\p{Cc}/gu, (c) => `\\x${c.charCodeAt(0).toString(16).padStart(2, "0")}`);
}

/** A logger that fails gives way to the console. If that fails too, the line is lost. */
export function emit(logger: Logger, level: keyof Logger, message: string): void {
  const fallBack = (): void => logger === console ? undefined : emit(console, level, message);
  try {
    const result = logger[level](message);
    if (result instanceof Promise) result.catch(fallBack);
  } catch {
    fallBack();
  }
}

/** Anything can be thrown, also a value that throws in turn when it is looked at. */
function describe(error: unknown): string {
  try {
    return Deno.inspect(error);
  } catch {
    return "A value that cannot be shown";
  }
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : describe(error);
}

/** Logs one line. Never throws. */
export function logWarning(logger: Logger, message: string): void {
  emit(logger, "warn", escapeControls(message));
}

/** Logs a heading with the error and its stack indented below it. Never throws. */
export function logError(logger: Logger, heading: string, error: unknown): void {
  const lines = [`${heading}:`, ...describe(error).split("\n")];
  emit(logger, "error", lines.map(escapeControls).join("\n  "));
}
