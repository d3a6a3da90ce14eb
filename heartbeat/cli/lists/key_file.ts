/** Reads the file of `--key-file`. Messages never quote a line, because it may hold a key. */
import { checkKey, MAX_KEYS } from "../../protocol/keys.ts";
import { encodingFault, ListFile } from "./list_file.ts";

/**
 * Matches `NAME=value` and `name: value`, but not base64 padding, where no value follows the `=`.
 */
const ASSIGNMENT = /^(export\s+)?[a-z_][\w.-]*\s*[=:]\s*[^=]/i;
const QUOTED = /^(["']).*\1$/;

export function readKeyFile(path: string, onWarning: (message: string) => void): string[] {
  const file = new ListFile(path);
  const keys = file.lines.flatMap((_, index) => file.entry(index) ? [keyAt(file, index)] : []);
  if (keys.length === 0 || keys.length > MAX_KEYS) {
    throw new Error(`Cannot use "${path}": it has ${keys.length} keys, and needs 1 to ${MAX_KEYS}`);
  }
  for (const warning of file.warnings) onWarning(warning);
  return keys;
}

function keyAt(file: ListFile, index: number): string {
  const entry = file.entry(index);
  const extra = ASSIGNMENT.test(entry) ? "a variable's name" : QUOTED.test(entry) && "quotes";
  const advice = extra && `it seems to have ${extra} as well as the key; write the key alone`;
  try {
    const key = checkKey(entry);
    if (advice) file.warn(index, `the whole line is taken as the key, but ${advice}`);
    return key;
  } catch (error) {
    const { message } = error as Error;
    return file.refuse(index, encodingFault(entry) ?? (advice ? `${message}; ${advice}` : message));
  }
}
