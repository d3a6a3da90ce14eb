/** Parses command-line flags. No other file in `heartbeat/` imports `@std/cli`. */
import { parseArgs } from "@std/cli";
import { parseDuration } from "../protocol/duration.ts";
import type { Rule } from "../protocol/value_rules.ts";

/** A mistake on the command line, which makes the command exit with status 2. */
export class UsageError extends Error {}

export class Flags<Valued extends string, Switch extends string> {
  readonly positionals: string[];
  readonly #values: Record<string, unknown>;

  constructor(args: string[], valued: readonly Valued[], switches: readonly Switch[]) {
    checkSpelling(args, valued, switches);
    const { _, ...values } = parseArgs(args, {
      string: [...valued, "_"] as string[],
      boolean: [...switches] as string[],
      collect: [...valued] as string[],
    });
    this.positionals = _.map(String);
    this.#values = values;
  }

  has(name: Switch): boolean {
    return this.#values[name] === true;
  }

  text(name: Valued, rule?: Rule): string | undefined {
    return this.read(name, (text) => text, rule);
  }

  integer(name: Valued, rule: Rule): number | undefined {
    return this.read(name, (text) => /^\d+$/.test(text) ? Number(text) : NaN, rule);
  }

  /** Returns the flag's duration in seconds. */
  duration(name: Valued, { test, advice }: Rule): number | undefined {
    return this.read(name, parseDuration, { test, advice: `${advice}, such as 0.5, 15s or 10m` });
  }

  /**
   * Returns the flag's value, converted by `parse`, or undefined if the flag was not given. Throws
   * a `UsageError` if the flag is repeated, or if the value fails `rule`.
   */
  read<T>(name: Valued, parse: (text: string) => T, rule?: Rule): T | undefined {
    const [text, ...repeats] = this.#values[name] as string[];
    if (text === undefined) return undefined;
    if (repeats.length > 0) throw new UsageError(`Cannot use --${name} twice`);
    const value = parse(text);
    if (!rule || rule.test(value)) return value;
    throw new UsageError(`Cannot use --${name} ${JSON.stringify(text)}: ${rule.advice}`);
  }
}

/**
 * Accepts flags only in the forms `--switch`, `--switch=true`, `--switch=false`, `--flag VALUE` and
 * `--flag=VALUE`. `parseArgs` silently accepts other forms, with surprising results: it reads both
 * `--no-leave=1` and `--leave=no` as turning on the switch `--leave`.
 */
function checkSpelling(
  args: string[],
  valued: readonly string[],
  switches: readonly string[],
): void {
  for (const [index, argument] of args.entries()) {
    if (argument === "--") return;
    if (!/^-./s.test(argument)) continue;
    // The errors below leave out a value that follows "=", because it may be a secret.
    const [flag] = argument.split("=");
    const name = flag.startsWith("--") ? flag.slice(2) : "";
    const attached = flag === argument ? undefined : argument.slice(flag.length + 1);
    const next = args[index + 1] ?? "";
    if (switches.includes(name)) {
      if ([undefined, "true", "false"].includes(attached)) continue;
      throw new UsageError(`Cannot give ${flag} that value: it takes true, false or none`);
    }
    if (!valued.includes(name)) throw new UsageError(`Unknown flag ${flag}: see --help`);
    if (attached === undefined && /^-[\d.]/.test(next)) {
      throw new UsageError(`Cannot use ${flag} "${next}": it is negative`);
    }
    if (!(attached ?? /^[^-]/.test(next))) {
      throw new UsageError(`Cannot use ${flag} without a value`);
    }
  }
}
