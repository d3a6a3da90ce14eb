/**
 * Recognises the error text that ends up in a host list when the command that exports the list from
 * another system fails. Much of that text is valid as a host name, so it would otherwise replace
 * every real host in the list.
 */
import { quote } from "./host_list.ts";
import type { ListFile } from "./list_file.ts";

/**
 * Matches the start of a JSON or Python array or object. It does not match the lines of a valid
 * host list that start with a bracket: an Ansible `[group]` heading, an Ansible host range such as
 * `[1:9]`, or an IPv6 address. An array of one unquoted item, such as `[404]`, looks like a group
 * heading, and so does not match either.
 */
const JSON_START = /^(\[\s*([[\]{"']|$)|\[[^[\]]*,[^[\]]*\]$|\{\s*([}"']|$))/;
/**
 * The start of an HTML or XML document, or a line that starts with a tag and has a closing tag. Any
 * other lone tag does not match, because kubectl prints `<none>` for a missing value. Nor does an
 * HTML comment (`<!--`), which a host list written in Markdown may have.
 */
const MARKUP_START = /^<(?!!--)([!?]|(html|head|body)\b|.*<\/)/i;
/**
 * Matches what programs print for a missing value or an error, and the remains of a YAML file that
 * has no data, such as `---` or `hosts:`.
 */
const PLACEHOLDER = new RegExp(
  "^([\"']?)(null|<?nil>?|<?none>?|undefined|nan|n/a|true|false|system\\.object\\[\\]|" +
    "(internal\\w*)?error|\\w+exception|failed|forbidden|timeout|killed|terminated|aborted|" +
    "unauthori[sz]ed|unauthenticated|(access|permission)_?denied|not_?found|bad_?request|" +
    "(service_?)?unavailable|(invalid|expired)_?token|rate_?limited|" +
    "000|[45]\\d\\d|-+|~|[\\w-]+:)\\1$",
  "i",
);

/** Refuses the file if the line at `index` is JSON, HTML or XML. */
export function refuseDataLine(file: ListFile, index: number): void {
  const entry = file.entry(index);
  const format = JSON_START.test(entry) ? "JSON" : MARKUP_START.test(entry) && "HTML or XML";
  // The error does not quote the line, because a server's error page can include an access token.
  if (format) {
    file.refuse(index, `it looks like ${format}; check the export, and give one host a line`);
  }
}

/**
 * Refuses a file if it has entries from the line at index `start` on, and all of them match
 * `PLACEHOLDER`. Blank lines and comments are not entries. Every entry has to match, because a word
 * such as `timeout` can also be a real host's name.
 */
export function refusePlaceholders(file: ListFile, start = 0): void {
  const last = file.lines.findLastIndex((_, index) => file.entry(index));
  const isUseless = (entry: string): boolean => entry === "" || PLACEHOLDER.test(entry);
  if (last < start) return;
  if (!file.lines.every((_, index) => index < start || isUseless(file.entry(index)))) return;
  file.refuse(
    last,
    `${quote(file.entry(last))} looks like the output of a failed export; ` +
      "if it is a host's name, add a dot to its end",
  );
}
