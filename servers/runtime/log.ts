import type { Rule } from "./rules.ts";

/**
 * Receives a server's errors and warnings. `console` is a `Logger`, and so is an `@std/log` logger.
 */
export interface Logger {
  /** Logs an error in the program. The message includes the stack. */
  error(message: string): unknown;
  /** Logs a one-line warning about a problem that the server can continue after. */
  warn(message: string): unknown;
}

export const LOGGER: Rule = {
  expected: "an object with error() and warn()",
  accepts: (value) => ["error", "warn"].every((name) => typeof Object(value)[name] === "function"),
};

/**
 * Escapes control characters. A message can include text from a client, which must not be able to
 * forge a log line or send escape sequences to the terminal.
 */
function escapeControls(text: string): string {
  return text.replace(/\p{Cc}/gu, (c) => `\\x${c.charCodeAt(0).toString(16).padStart(2, "0")}`);
}

/**
 * Sends `message` to `logger`. If the logger throws or rejects, the message goes to the console
 * instead. If the console fails too, the message is dropped.
 */
export function emit(logger: Logger, level: keyof Logger, message: string): void {
  const fallBack = (): void => logger === console ? undefined : emit(console, level, message);
  try {
    const result = logger[level](message);
    if (result instanceof Promise) result.catch(fallBack);
  } catch {
    fallBack();
  }
}

/**
 * Returns the errors inside each `SuppressedError` that `error` is or contains. `using` throws a
 * `SuppressedError` if both a block and the disposal after it fail, and `Deno.inspect` shows
 * neither of those two errors.
 */
function suppressedIn(error: unknown): unknown[] {
  const found: unknown[] = [];
  const nested = new Set([error]);
  for (const outer of nested) {
    if (!(outer instanceof Error)) continue;
    const pair = outer instanceof SuppressedError ? [outer.suppressed, outer.error] : [];
    const members = outer instanceof AggregateError ? outer.errors : [];
    for (const inner of [outer.cause, pair, members].flat()) nested.add(inner);
    found.push(...pair);
  }
  return found;
}

/** Formats any thrown value. Never throws, even if inspecting the value does. */
function describe(error: unknown): string {
  try {
    return [error, ...suppressedIn(error)].map((each) => Deno.inspect(each))
      .join("\nInside the SuppressedError: ");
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
