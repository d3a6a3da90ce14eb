/** Reads the files of `--expect` and `--key-file`, however an editor saved them. */
import { isIPv4 } from "node:net";
import { isName, NAME_RULE } from "../protocol/host_name.ts";
import { checkKey, MAX_KEYS } from "../protocol/keys.ts";

/** Begins as an IPv4 address does, and has no letter to make a name of it. */
const MEANT_AS_IPV4 = /^\d+\.\d+\.\d+[^\p{L}]*$/u;

export function readExpectFile(path: string): string[] {
  return readList(path, (host) => {
    const quoted = JSON.stringify(host.slice(0, 80));
    if (!isName(host)) throw new RangeError(`${quoted} is not one host: ${NAME_RULE}`);
    if (MEANT_AS_IPV4.test(host) && !isIPv4(host)) {
      throw new RangeError(`${quoted} is not an IPv4 address; give one with no port or range`);
    }
    return host;
  });
}

export function readKeyFile(path: string): string[] {
  const keys = readList(path, checkKey);
  if (keys.length === 0 || keys.length > MAX_KEYS) {
    throw new Error(`Cannot use "${path}": it has ${keys.length} keys, and needs 1 to ${MAX_KEYS}`);
  }
  return keys;
}

/** Passes each line to `check`, less its padding and comment. */
function readList(path: string, check: (entry: string) => string): string[] {
  return readText(path).split(/\r\n|\r|\n/).flatMap((line, index) => {
    const entry = line.replace(/(^|\s)#.*/s, "").trim();
    try {
      if (entry.includes("\uFFFD")) throw new RangeError("it is not UTF-8; save the file as UTF-8");
      return entry === "" ? [] : [check(entry)];
    } catch (cause) {
      const reason = (cause as Error).message;
      throw new Error(`Cannot read "${path}", line ${index + 1}: ${reason}`, { cause });
    }
  });
}

function readText(path: string): string {
  try {
    const bytes = Deno.readFileSync(path);
    return new TextDecoder(encodingOf(bytes)).decode(bytes);
  } catch (cause) {
    const reason = cause instanceof Deno.errors.NotFound
      ? "there is no such file; check the path"
      : (cause as Error).message;
    throw new Error(`Cannot read "${path}": ${reason}`, { cause });
  }
}

/** UTF-16 shows by its byte-order mark, or else by the zero byte of a first ASCII character. */
function encodingOf([first, second]: Uint8Array): string {
  if ((first === 0xff && second === 0xfe) || second === 0) return "utf-16le";
  if ((first === 0xfe && second === 0xff) || first === 0) return "utf-16be";
  return "utf-8";
}
