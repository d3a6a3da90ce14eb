/**
 * Expands ranges in host names, in Ansible's syntax: `web-[1:9]` stands for `web-1` to `web-9`. A
 * range can also be padded with zeros (`[01:20]`), run over letters (`[a:f]`), or have a step
 * (`[0:10:2]`).
 */

const RANGE = /\[(\d*:\d+|[a-zA-Z]:[a-zA-Z])(?::(\d+))?\]/;
const LETTERS = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ";
/**
 * The most ranges that `parsePattern` expands in one text, which limits its recursion. No valid
 * host name needs more: each range adds at least one character to a name, and a name has at most
 * 253 characters.
 */
const MAX_RANGES = 253;

export interface Pattern {
  /**
   * The number of names. It is computed without generating them, so a huge range uses no memory.
   */
  size: number;
  names(): Iterable<string>;
}

/**
 * Parses `text` into the names that its ranges expand to. Returns undefined if `text` has no range,
 * if its first range is invalid, or if `depth` has reached `MAX_RANGES`. The function calls itself
 * on the text after each range, and `depth` is the number of ranges that the outer calls have
 * parsed.
 */
export function parsePattern(text: string, depth = 0): Pattern | undefined {
  const match = RANGE.exec(text);
  const range = match && depth < MAX_RANGES && parseRange(match[1], Number(match[2] ?? 1));
  if (!range) return undefined;
  const [head, tail] = [text.slice(0, match.index), text.slice(match.index + match[0].length)];
  const rest = parsePattern(tail, depth + 1) ?? { size: 1, names: () => [tail] };
  return {
    size: range.size * rest.size,
    *names() {
      for (const value of range.names()) {
        for (const end of rest.names()) yield head + value + end;
      }
    },
  };
}

function parseRange(bounds: string, step: number): Pattern | undefined {
  const [from, to] = bounds.split(":");
  const isLetters = LETTERS.includes(to);
  const [first, last] = [from, to].map((end) => BigInt(isLetters ? LETTERS.indexOf(end) : end));
  if (first > last || !Number.isSafeInteger(step) || step === 0) return undefined;
  const width = from.startsWith("0") ? from.length : 0;
  return {
    size: Number((last - first) / BigInt(step)) + 1,
    *names() {
      for (let value = first; value <= last; value += BigInt(step)) {
        yield isLetters ? LETTERS[Number(value)] : String(value).padStart(width, "0");
      }
    },
  };
}
