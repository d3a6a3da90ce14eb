/**
 * Stands in for `@std/cli` where JSR cannot be reached. Its `parseArgs` is built on the tokenizer
 * of `node:util`, and supports only the arguments that `heartbeat/cli/flag_parser.ts` passes to it.
 * A boolean flag takes a following `true` or `false` as its value. Every other value stays a
 * string.
 *
 * @module
 */
import { parseArgs as tokenize } from "node:util";

interface ParseOptions {
  boolean: string[];
  string: string[];
  /** Flags whose values are gathered in an array. */
  collect: string[];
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
      parsed._.push(token.value);
    } else if (options.boolean.includes(token.name)) {
      const next = tokens[0]?.kind === "positional" ? tokens[0].value : "";
      const takesNext = token.value === undefined && (next === "true" || next === "false");
      if (takesNext) tokens.shift();
      parsed[token.name] = (takesNext ? next : token.value) !== "false";
    } else {
      const takesNext = token.value === undefined && tokens[0]?.kind === "positional";
      const value = takesNext ? args[tokens.shift()!.index] : token.value ?? "";
      if (options.collect.includes(token.name)) (parsed[token.name] as string[]).push(value);
      else parsed[token.name] = value;
    }
  }
  return parsed;
}
