/**
 * Reads hosts from a table with a header, as a spreadsheet, a database or PowerShell exports it.
 */
import { isIP } from "node:net";
import { DELIMITERS, type Row, rowsOf } from "./csv.ts";
import { refuseDataLine } from "./failed_export.ts";
import { type HostList, quote } from "./host_list.ts";
import { type ListFile, withoutComment } from "./list_file.ts";

/** How many lines of title may stand above the header, not counting blanks and comments. */
const MAX_TITLE_LINES = 5;
/**
 * Headings of the host column, as `normalizeHeading` returns them. `HEADINGS` ranks them best
 * first.
 */
const HOST_NAME = /^(host|computer|server|machine|node|device|vm|instance|system)name$/;
const NAME = /^name$/;
const FULL_NAME = /^(fqdn|dnsname|dnshostname)$/;
/** These words may be a heading, but may also be a host's name or a value in a column of roles. */
const GENERIC_NOUN = /^(host|computer|server|machine|node|device|vm|instance)s?$/;
const ADDRESS = /^(ip(v4|v6)?(addr|address)?|address)$/;
const HEADINGS = [HOST_NAME, NAME, FULL_NAME, GENERIC_NOUN, ADDRESS];
/** Matches the placeholders and totals that exports put in the host column. */
const NO_HOST = /^(n\/?a|nan|null|none|unknown|tbd|\\n|[-–—?]+|(grand |sub)?totals?:?|sum)$/i;
/** Matches an empty row, or the `sep=` line that gives Excel the delimiter. */
const NO_TITLE = /^(sep=.?|[,;|\s"]*)$/i;
/** A line whose first filled cell begins with `#`: a comment, or a header above row numbers. */
const HASH_FIRST = /^[,;|\s]*#/;
const RULER = /^[\s:=+-]*$/;

export interface Header extends Row {
  delimiter: string;
  column: number;
}

export function findHeader(file: ListFile): Header | undefined {
  for (let index = 0, seen = 0; index < file.lines.length && seen <= MAX_TITLE_LINES; index++) {
    const entry = file.entry(index);
    if (NO_TITLE.test(entry)) {
      const header = numberedHeaderAt(file, index);
      if (header) return header;
      continue;
    }
    // JSON is never a table, although `["web-1","host","db-1"]` seems to have a heading.
    if (seen === 0 && /^[[{]\s*([{"']|$)/.test(entry)) break;
    const header = DELIMITERS.map((delimiter) => headerAt(file, index, delimiter))
      .filter((header) => header !== undefined)
      .sort((a, b) => b.cells.length - a.cells.length)[0];
    if (header && !isOfInventory(entry, header)) {
      if (header.cells.filter(Boolean).length > 1) return header;
      if (seen === 0) return loneHeader(file, header);
    }
    seen++;
    if (/^\[[^[\]]*\]$/.test(entry)) break;
  }
}

export function readTable(file: ListFile, header: Header, list: HostList): void {
  const { delimiter, column } = header;
  for (let index = 0; index < header.index; index++) {
    const title = file.entry(index);
    if (NO_TITLE.test(title)) continue;
    file.warn(index, `${quote(title)} is left out, since it stands above the header`);
  }
  warnOfChoice(file, header);
  const isHeader = (cells: string[]) => header.cells.every((cell, n) => cell === cells[n]);

  for (const { index, cells } of rowsOf(file.lines, header.next, delimiter)) {
    if (cells.every((cell) => RULER.test(cell)) || isHeader(cells)) continue;
    // A cell may hold JSON, but a row of the wrong length is an error that interrupted the export.
    if (cells.length !== header.cells.length) refuseDataLine(file, index);
    const name = withoutComment(cells[column] ?? "");
    if (name === "" || NO_HOST.test(name)) {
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
 * Recognises a header such as `#,Hostname,IP`. It differs from a comment only by the row below it,
 * which has as many cells, and is neither a header nor an inventory's line. Unless the first
 * heading is `#` alone, that row also has to begin with a number.
 */
function numberedHeaderAt(file: ListFile, index: number): Header | undefined {
  const line = file.lines[index];
  if (!HASH_FIRST.test(line)) return undefined;
  for (const delimiter of DELIMITERS.filter((delimiter) => line.includes(delimiter))) {
    const header = headerAt(file, index, delimiter);
    const row = header && rowsOf(file.lines, header.next, delimiter)
      .find(({ cells }) => !cells.every((cell) => RULER.test(cell)));
    if (!row || row.cells.length !== header.cells.length) continue;
    const isListEntry = row.cells.filter(Boolean).length < 2 ||
      /^\s*(;|\S+\s+(;|#|[\w.-]+\s*=))/.test(file.lines[row.index]);
    if (isListEntry || headerAt(file, row.index, delimiter)) continue;
    const hash = header.cells.findIndex(Boolean);
    if (header.cells[hash] === "#" || /^\d+$/.test(row.cells[hash])) return header;
  }
}

function headerAt(file: ListFile, index: number, delimiter: string): Header | undefined {
  const [row] = rowsOf(file.lines, index, delimiter, () => false);
  if (!row || row.cells.some((cell) => isIP(cell))) return undefined;
  const words = row.cells.map(normalizeHeading);
  const column = HEADINGS.map((heading) => words.findIndex((word) => heading.test(word)))
    .find((column) => column >= 0);
  // A row such as `web-1,server` is not a header: the digit shows that it describes a host.
  if (column === undefined || (mayBeRole(words, column) && /\d/.test(words[0]))) {
    return undefined;
  }
  return { ...row, delimiter, column };
}

/**
 * Whether a seeming header is an inventory's line. Comments and variables can contain delimiters
 * and headings, as in `web-1 ; name, role`.
 */
function isOfInventory(entry: string, { column, delimiter, cells }: Header): boolean {
  // A leading semicolon starts a comment, unless it follows an empty first cell of a header.
  if (/^;\S/.test(entry)) return delimiter !== ";" || cells.filter(Boolean).length < 2;
  return column > 0 && /=|(^|\s);/.test(entry);
}

/**
 * Decides whether a single word is a header or the first host of a plain list, and warns if unsure.
 */
function loneHeader(file: ListFile, header: Header): Header | undefined {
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

function warnOfChoice(file: ListFile, { index, cells, column }: Header): void {
  const words = cells.map(normalizeHeading);
  const candidates = words.filter((word) =>
    HEADINGS.some((kind) => kind !== ADDRESS && kind.test(word))
  );
  if (cells.length === 1 || (candidates.length === 1 && !mayBeRole(words, column))) return;
  const advice = 'if that is wrong, call the right one "Hostname"';
  file.warn(index, `the hosts are taken from the column ${quote(cells[column])}; ${advice}`);
}

function mayBeRole(words: string[], column: number): boolean {
  return column > 0 && GENERIC_NOUN.test(words[column]) &&
    !words.some((word) => ADDRESS.test(word));
}

function normalizeHeading(cell: string): string {
  return withoutComment(cell).toLowerCase().replace(/[\s_-]/g, "");
}
