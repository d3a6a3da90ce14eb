/** Ansible's host ranges: `web-[1:9]`, `[01:20]`, `[a:f]`, `[0:10:2]`, and several in one name. */

const RANGE = /\[(\d*:\d+|[a-zA-Z]:[a-zA-Z])(?::(\d+))?\]/;
const LETTERS = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ";
/** Each range adds a character at least, and a name has no more than this. */
const MAX_RANGES = 253;

export interface Pattern {
  /** Known without making the names, so that a slip of the finger costs no memory. */
  size: number;
  names(): Iterable<string>;
}

/** Gives `undefined` for text with no range, or with one that makes no sense. */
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
