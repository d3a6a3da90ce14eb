/** Command-line flags. This is the only file that knows `@std/cli`. */
import { parseArgs } from "@std/cli";
import { parseDuration } from "../protocol/duration.ts";
import type { Rule } from "../protocol/value_rules.ts";

/** A mistake on the command line: exit status 2. */
export class UsageError extends Error {}

export class Flags<Valued extends string, Switch extends string> {
  readonly positionals: string[];
  readonly #values: Record<string, unknown>;

  constructor(args: string[], valued: readonly Valued[], switches: readonly Switch[]) {
    const { _, ...values } = parseArgs(args, {
      string: [...valued, "_"] as string[],
      boolean: [...switches] as string[],
      collect: [...valued] as string[],
      unknown(argument: string, name?: string) {
        if (name === undefined) return true;
        const before = args[args.indexOf(argument) - 1];
        if (/^-[\d.]/.test(argument) && before?.startsWith("--")) {
          throw new UsageError(`Cannot use ${before} "${argument}": it is negative`);
        }
        // What follows "=" may be a secret.
        throw new UsageError(`Unknown flag ${argument.split("=")[0]}: see --help`);
      },
    });
    for (const name of switches) {
      if (!args.some((argument) => argument.startsWith(`--${name}=`))) continue;
      throw new UsageError(`Cannot give --${name} a value: it takes none`);
    }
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

  /** In seconds. */
  duration(name: Valued, { test, advice }: Rule): number | undefined {
    return this.read(name, parseDuration, { test, advice: `${advice}, such as 0.5, 15s or 10m` });
  }

  /** The flag's value as `parse` reads it, if the flag was given. */
  read<T>(name: Valued, parse: (text: string) => T, rule?: Rule): T | undefined {
    const [text, ...repeats] = this.#values[name] as string[];
    if (text === undefined) return undefined;
    if (repeats.length > 0) throw new UsageError(`Cannot use --${name} twice`);
    if (text === "") throw new UsageError(`Cannot use --${name} without a value`);
    const value = parse(text);
    if (!rule || rule.test(value)) return value;
    throw new UsageError(`Cannot use --${name} ${JSON.stringify(text)}: ${rule.advice}`);
  }
}
