/**
 * Stands in for `@std/cli` where JSR cannot be reached: `parseArgs` as `heartbeat/cli/flag_parser.ts` calls
 * it, over the tokenizer of `node:util`. Every value stays a string.
 *
 * @module
 */
import { parseArgs as tokenize } from "node:util";

interface ParseOptions {
  boolean: string[];
  string: string[];
  /** Flags whose values are gathered in an array. */
  collect: string[];
  /** Sees each positional argument, and each undeclared flag with its name. */
  unknown(argument: string, name?: string): unknown;
}

interface Args {
  _: (string | number)[];
  [flag: string]: unknown;
}

export function parseArgs(args: string[], options: ParseOptions): Args {
  const parsed: Args = { _: [] };
  for (const name of options.boolean) parsed[name] = false;
  for (const name of options.collect) parsed[name] = [];

  const { tokens } = tokenize({ args, strict: false, tokens: true });
  for (let token = tokens.shift(); token; token = tokens.shift()) {
    if (token.kind === "option-terminator") continue;
    if (token.kind === "positional") {
      if (options.unknown(token.value) !== false) parsed._.push(token.value);
    } else if (options.boolean.includes(token.name)) {
      parsed[token.name] = token.value !== "false";
    } else if (options.string.includes(token.name)) {
      const takesNext = token.value === undefined && tokens[0]?.kind === "positional";
      const value = takesNext ? args[tokens.shift()!.index] : token.value ?? "";
      if (options.collect.includes(token.name)) (parsed[token.name] as string[]).push(value);
      else parsed[token.name] = value;
    } else if (options.unknown(args[token.index], token.name) !== false) {
      parsed[token.name] = token.value ?? true;
    }
  }
  return parsed;
}
