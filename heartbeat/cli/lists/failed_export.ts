/**
 * Recognises what a failed export leaves in a host list. Much of it would pass as a host's name, so
 * that every real host would be retired.
 */
import { quote } from "./host_list.ts";
import type { ListFile } from "./list_file.ts";

/**
 * The start of an array or object, as JSON, Python or YAML prints it. An inventory's `[group]`, an
 * IPv6 address in brackets and a range such as `[1:9]` do not match.
 */
const JSON_START = /^(\[\s*([[\]{"']|$)|\[[^[\]]*,[^[\]]*\]$|\{\s*([}"']|$))/;
/** A lone tag does not match, because kubectl prints `<none>` for one missing value. */
const MARKUP_START = /^<([!?]|(html|head|body)\b|.*<\/)/i;
/** What programs print in place of a missing value or an error message, or an empty YAML file. */
const PLACEHOLDER = new RegExp(
  "^([\"']?)(null|<?nil>?|<?none>?|undefined|nan|n/a|true|false|system\\.object\\[\\]|" +
    "error|failed|unauthorized|forbidden|timeout|killed|000|[45]\\d\\d|-+|~|[\\w-]+:)\\1$",
  "i",
);

/** Refuses the file if the line at `index` is JSON, HTML or XML. */
export function refuseDataLine(file: ListFile, index: number): void {
  const entry = file.entry(index);
  const format = JSON_START.test(entry) ? "JSON" : MARKUP_START.test(entry) && "HTML or XML";
  // The line is not quoted, because a server's error can include a token.
  if (format) {
    file.refuse(index, `it looks like ${format}; check the export, and give one host a line`);
  }
}

/** Refuses a file that has nothing but placeholders. Beside real hosts, they count as names. */
export function refusePlaceholders(file: ListFile): void {
  const first = file.lines.findIndex((_, index) => file.entry(index));
  const isUseless = (entry: string): boolean => entry === "" || PLACEHOLDER.test(entry);
  if (first < 0 || !file.lines.every((_, index) => isUseless(file.entry(index)))) return;
  file.refuse(
    first,
    `${quote(file.entry(first))} looks like the output of a failed export; ` +
      "if it is a host's name, add a dot to its end",
  );
}
