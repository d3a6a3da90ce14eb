/**
 * Splits lines into rows and cells as RFC 4180 does, but tolerates stray quotes, and padding
 * (whitespace around a cell).
 */

export const DELIMITERS = [",", ";", "\t", "|"];
/**
 * The most lines that a quoted cell may span after its first line. Without a limit, each unclosed
 * quote would cause a scan of the rest of the file.
 */
const MAX_LINES_PER_CELL = 100;

export interface Row {
  /** `index` is the row's first line, and `next` is the line after its last. */
  index: number;
  next: number;
  /** The cells, without their quotes and padding. */
  cells: string[];
}

/**
 * Yields the rows from line `start` on. A line that `isComment` accepts is skipped, unless it
 * continues a quoted cell.
 */
export function* rowsOf(
  lines: string[],
  start: number,
  delimiter: string,
  isComment = (line: string): boolean => /^\s*#/.test(line),
): Generator<Row> {
  const padding = `[^\\S${delimiter}]*`;
  const inside = '[^"]*(?:""[^"]*)*';
  const quoted = new RegExp(`^${padding}"(${inside})"${padding}(?=[${delimiter}]|$)`);
  const unclosed = new RegExp(`^${padding}"${inside}$`);

  for (let next = start; next < lines.length;) {
    const index = next;
    let rest = lines[next++];
    if (isComment(rest)) continue;
    if (!rest.includes('"')) {
      yield { index, next, cells: rest.split(delimiter).map((cell) => cell.trim()) };
      continue;
    }
    const cells: string[] = [];
    for (;;) {
      let [text, end] = [rest, next];
      const last = Math.min(lines.length, next + MAX_LINES_PER_CELL);
      while (end < last && unclosed.test(text)) text += `\n${lines[end++]}`;
      const match = quoted.exec(text);
      if (match) [rest, next] = [text, end];
      const cell = match?.[0] ?? rest.split(delimiter, 1)[0];
      cells.push((match?.[1].replaceAll('""', '"') ?? cell).trim());
      if (cell.length === rest.length) break;
      rest = rest.slice(cell.length + 1);
    }
    yield { index, next, cells };
  }
}
