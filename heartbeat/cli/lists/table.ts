/**
 * Reads hosts from a table with a header, as a spreadsheet, a database or PowerShell exports it. A
 * table has to be told apart from an Ansible inventory, the INI-like file in which Ansible lists
 * hosts. An inventory has `[group]` lines, `;` comments, and one host on a line, optionally
 * followed by `name=value` variables.
 */
import { isIP } from "node:net";
import { DELIMITERS, type Row, rowsOf } from "./csv.ts";
import { refuseDataLine } from "./failed_export.ts";
import { type HostList, quote } from "./host_list.ts";
import { type ListFile, withoutComment } from "./list_file.ts";

/** How many lines of title may stand above the header, not counting blanks and comments. */
const MAX_TITLE_LINES = 5;
/**
 * How many of the rows below a line that starts with `#` are examined to decide whether that line
 * is a header or a comment. There are enough that a few irregular rows do not decide the result.
 */
const ROWS_LOOKED_AT = 20;
/**
 * This pattern and the next four match headings of the column that holds the hosts, after
 * `normalizeHeading`. `HEADINGS` lists the patterns in order of preference.
 */
const HOST_NAME = /^(host|computer|server|machine|node|device|vm|instance|system)name$/;
const NAME = /^name$/;
const FULL_NAME = /^(fqdn|dnsname|dnshostname)$/;
/**
 * These words may be a heading, but may also be a host's name, or a cell that says what kind of
 * machine a host is (its role), as in the row `web-1,server`.
 */
const GENERIC_NOUN = /^(host|computer|server|machine|node|device|vm|instance)s?$/;
const ADDRESS = /^(ip(v4|v6)?(addr|address)?|address)$/;
const HEADINGS = [HOST_NAME, NAME, FULL_NAME, GENERIC_NOUN, ADDRESS];
/** Matches the placeholders and totals that exports put in the host column. */
const NOT_A_HOST = /^(n\/?a|nan|null|none|unknown|tbd|\\n|[-–—?]+|(grand |sub)?totals?:?|sum)$/i;
/** Matches an empty row, or the `sep=` line that gives Excel the delimiter. */
const NOT_A_TITLE = /^(sep=.?|[,;|\s"]*)$/i;
/**
 * Matches a line whose first non-empty cell begins with `#`. Such a line is either a comment, or a
 * header such as `#,Hostname` or `#Hostname,IP`.
 */
const HASH_FIRST = /^[,;|\s]*#/;
/**
 * Matches a line that is a single JSON-like array, such as `[1,2,3]`, with or without its closing
 * bracket. Split at its commas, such a line could pass as a row of the table.
 */
const FLAT_ARRAY = /^\[[^\]]*\]?$/;
const SECTION = /^\[[^[\]]*\]$/;
const RULER = /^[\s:=+-]*$/;

export interface Header extends Row {
  delimiter: string;
  column: number;
}

export function findHeader(file: ListFile): Header | undefined {
  for (let index = 0, seen = 0; index < file.lines.length && seen <= MAX_TITLE_LINES; index++) {
    const entry = file.entry(index);
    if (NOT_A_TITLE.test(entry)) {
      const header = numberedHeaderAt(file, index);
      if (header) return header;
      continue;
    }
    // JSON is never a table, although `["web-1","host","db-1"]` seems to have a heading.
    if (seen === 0 && /^[[{]\s*([{"']|$)/.test(entry)) break;
    const header = DELIMITERS.map((delimiter) => headerAt(file, index, delimiter))
      .filter((header) => header !== undefined)
      .sort((a, b) => b.cells.length - a.cells.length)[0];
    if (header && !isInventoryLine(entry, header)) {
      if (header.cells.filter(Boolean).length > 1) return header;
      if (seen === 0) return singleCellHeader(file, header);
    }
    seen++;
    if (SECTION.test(entry)) break;
  }
}

export function readTable(file: ListFile, header: Header, list: HostList): void {
  const { delimiter, column } = header;
  for (let index = 0; index < header.index; index++) {
    const title = file.entry(index);
    if (NOT_A_TITLE.test(title)) continue;
    file.warn(index, `${quote(title)} is left out, since it stands above the header`);
  }
  warnIfColumnIsAmbiguous(file, header);
  const isHeader = (cells: string[]) => header.cells.every((cell, n) => cell === cells[n]);

  for (const { index, cells } of rowsOf(file.lines, header.next, delimiter)) {
    if (cells.every((cell) => RULER.test(cell)) || isHeader(cells)) continue;
    // A line that starts like JSON or HTML is usually an error message that interrupted the export,
    // and `refuseDataLine` then refuses the file. But the first cell of a real row may also hold
    // JSON or HTML. So the check is skipped if the host is in a later cell, and that later cell has
    // no markup. A line that matches `FLAT_ARRAY` is always checked.
    const hasOwnCell = column > 0 && column < cells.length && !/[<>{}"]/.test(cells[column]);
    if (!hasOwnCell || FLAT_ARRAY.test(file.lines[index])) refuseDataLine(file, index);
    const name = withoutComment(cells[column] ?? "");
    if (name === "" || NOT_A_HOST.test(name)) {
      file.warn(index, `it is left out, with ${quote(name)} under ${quote(header.cells[column])}`);
      continue;
    }
    if (cells.length < header.cells.length || cells.slice(header.cells.length).some(Boolean)) {
      const counts = `it has ${cells.length} cells and the header ${header.cells.length}`;
      file.warn(index, `${quote(name)} is taken as a host's name, but ${counts}`);
    }
    list.add(index, name);
  }
}

/**
 * Returns the header on line `index`, if that line matches `HASH_FIRST` and is a header, as
 * `#,Hostname,IP` is. Only the next `ROWS_LOOKED_AT` rows distinguish such a header from a comment.
 * None of those rows may be an Ansible `[group]` line, none of the first `MAX_TITLE_LINES + 1` may
 * be a header itself, and the rows that pass `isTableRow` must outnumber the rows that have a
 * single cell.
 */
function numberedHeaderAt(file: ListFile, index: number): Header | undefined {
  const line = file.lines[index];
  if (!HASH_FIRST.test(line)) return undefined;
  for (const delimiter of DELIMITERS.filter((delimiter) => line.includes(delimiter))) {
    const header = headerAt(file, index, delimiter);
    if (!header) continue;
    const rows = rowsOf(file.lines, header.next, delimiter)
      .filter(({ cells }) => !cells.every((cell) => RULER.test(cell)))
      .take(ROWS_LOOKED_AT).toArray();
    if (rows.some((row) => SECTION.test(file.entry(row.index)))) continue;
    if (rows.slice(0, MAX_TITLE_LINES + 1).some((row) => isOwnHeader(file, row, header))) continue;
    let tableRows = rows.filter((row) => isTableRow(file.entry(row.index), delimiter));
    if (header.cells.find(Boolean) !== "#") {
      // Unless the `#` is a cell of its own, the line is more often a comment, such as
      // `# Servers, by rack`. So only rows with exactly as many cells as this line count as
      // evidence that it is a header. The line is also taken as a comment if another `#` line
      // between it and the first row could be the header.
      tableRows = tableRows.filter(({ cells }) => cells.length === header.cells.length);
      const between = file.lines.slice(header.next, rows[0]?.index);
      if (between.some((_, n) => headerAt(file, header.next + n, delimiter))) continue;
      // A line that starts with "# ", and whose host column has only a `GENERIC_NOUN` as its
      // heading, is also taken as a comment if the first row could be the header.
      const isVague = /^#\s/.test(line) &&
        GENERIC_NOUN.test(normalizeHeading(header.cells[header.column]));
      if (isVague && rows[0] && headerAt(file, rows[0].index, delimiter)) continue;
    }
    if (tableRows.length > rows.filter(({ cells }) => cells.length === 1).length) return header;
  }
}

/**
 * Whether `entry` has several non-empty cells, and is not a line of an Ansible inventory that
 * merely contains the delimiter: a `;` comment, or a host followed by such a comment or by
 * variables.
 */
function isTableRow(entry: string, delimiter: string): boolean {
  return !/^(;|[^\s,;|]+\s+(;|[\w.-]+\s*=))/.test(entry) &&
    entry.split(delimiter).filter((cell) => /[^\s"]/.test(cell)).length > 1;
}

/**
 * Whether `row` is itself a header, rather than a data row of the header `above`. A data row can
 * look like a header if it has a `GENERIC_NOUN`, such as `VM` or `Servers`. That noun is taken as
 * data if it is the row's only non-empty cell, or if it passes `mayBeRole` and the row has a digit
 * in the host column of `above`, as `web-1,server` does.
 */
function isOwnHeader(file: ListFile, row: Row, above: Header): boolean {
  return DELIMITERS.some((delimiter) => {
    const header = headerAt(file, row.index, delimiter);
    if (!header || isInventoryLine(file.entry(row.index), header)) return false;
    const words = header.cells.map(normalizeHeading);
    if (words.filter(Boolean).length < 2) return !GENERIC_NOUN.test(words[header.column]);
    return !mayBeRole(words, header.column) || !/\d/.test(row.cells[above.column] ?? "");
  });
}

function headerAt(file: ListFile, index: number, delimiter: string): Header | undefined {
  const [row] = rowsOf(file.lines, index, delimiter, () => false);
  if (!row || row.cells.some((cell) => isIP(cell))) return undefined;
  // The `#` of `#Hostname,IP` marks the header, and is no part of the first heading.
  if (HASH_FIRST.test(file.lines[index])) row.cells[0] = row.cells[0].replace(/^#\s*\b/, "");
  const words = row.cells.map(normalizeHeading);
  const column = HEADINGS.map((heading) => words.findIndex((word) => heading.test(word)))
    .find((column) => column >= 0);
  // A row such as `web-1,server` is not a header: the digit in its first cell shows that the row
  // describes a host.
  if (column === undefined || (mayBeRole(words, column) && /\d/.test(words[0]))) {
    return undefined;
  }
  return { ...row, delimiter, column };
}

/**
 * Whether a line that looks like a header is really a line of an Ansible inventory. An inventory's
 * comments and variables can contain delimiters and heading words, as in `web-1 ; name, role`.
 */
function isInventoryLine(entry: string, { column, delimiter, cells }: Header): boolean {
  // A leading semicolon starts a comment, unless it is the delimiter after an empty first cell, as
  // in the header `;Name;IP`.
  if (/^;\S/.test(entry)) return delimiter !== ";" || cells.filter(Boolean).length < 2;
  return column > 0 && /=|(^|\s);/.test(entry);
}

/**
 * Decides whether a line with a single heading word is a header, or the first host of a list that
 * has no header. Returns `header` in the first case and undefined in the second, and warns if the
 * line could be either.
 */
function singleCellHeader(file: ListFile, header: Header): Header | undefined {
  const { index, cells, column } = header;
  const isBare = file.entry(index) === cells[column];
  const word = normalizeHeading(cells[column]);
  const mayBeHost = GENERIC_NOUN.test(word) || /^\w+-name$/i.test(cells[column]);
  const isUnderlined = /^\s*--+\s*$/.test(file.lines[header.next] ?? "");
  if (isBare && mayBeHost && !isUnderlined) {
    file.warn(index, `${quote(cells[column])} is taken as a host's name; comment out a header`);
    return undefined;
  }
  const isAmbiguous = isBare || (mayBeHost && cells.length > 1);
  if (isAmbiguous && !isUnderlined) {
    file.warn(index, `${quote(cells[column])} is taken as a header`);
  }
  return header;
}

/** Warns which column the hosts are taken from, if another column might have been meant. */
function warnIfColumnIsAmbiguous(file: ListFile, { index, cells, column }: Header): void {
  const words = cells.map(normalizeHeading);
  const candidates = words.filter((word) =>
    HEADINGS.some((kind) => kind !== ADDRESS && kind.test(word))
  );
  if (cells.length === 1 || (candidates.length === 1 && !mayBeRole(words, column))) return;
  const advice = 'if that is wrong, call the right one "Hostname"';
  file.warn(index, `the hosts are taken from the column ${quote(cells[column])}; ${advice}`);
}

/** Whether the word in `column` may be a host's role, as in `web,server`, rather than a heading. */
function mayBeRole(words: string[], column: number): boolean {
  return column > 0 && GENERIC_NOUN.test(words[column]) &&
    !words.some((word) => ADDRESS.test(word));
}

function normalizeHeading(cell: string): string {
  return withoutComment(cell).toLowerCase().replace(/[\s_-]/g, "");
}
