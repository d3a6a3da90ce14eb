/**
 * Reads an Ansible inventory, the file that lists the hosts which Ansible manages, in its INI form.
 * A host's line has its name, perhaps followed by `variable=value` pairs. A `[group]` section lists
 * hosts, `[group:vars]` lists variables, and `[group:children]` lists other groups. Only the hosts'
 * names are kept. A plain list of hosts is read as an inventory that has no groups or variables.
 */
import { refuseDataLine } from "./failed_export.ts";
import { type HostList, quote } from "./host_list.ts";
import type { ListFile } from "./list_file.ts";

/**
 * Matches `[group]` and `[group:kind]`, but not a bracketed IPv6 address, which has more colons.
 */
const SECTION = /^\[([^[\]:,"']+)(?::\s*([a-z]+)\s*)?\]$/i;
const WITH_VARIABLES = /^(\S+)\s+[a-z_][\w.-]*\s*=/i;
const WITH_PORT = /^((?:[^:[\]]|\[[^[\]]*\])+):\d+$/;
const QUOTED = /^(["'])(.*)\1$/;
const DELIMITER = /[,;|\t]/;

export function readInventory(file: ListFile, list: HostList): void {
  const entries = file.lines.map((_, index) =>
    withoutEmptyCells(withoutSemicolonComment(file.entry(index)))
  );
  const groups = new Set(
    entries.filter((entry) => entry[0] === "[")
      .flatMap((entry) => SECTION.exec(entry)?.[1].trim() ?? []),
  );
  let sectionKind = "hosts";
  warnIfHeader(file, entries);

  entries.forEach((entry, index) => {
    if (entry === "") return;
    // `refuseDataLine` refuses the file if a line looks like JSON, HTML or XML. A `[group:vars]`
    // section is exempt, because a variable's value may be JSON that goes on over several lines.
    if (sectionKind !== "vars") refuseDataLine(file, index);
    const section = SECTION.exec(entry);
    if (section) {
      sectionKind = section[2]?.toLowerCase() ?? "hosts";
      if (["hosts", "vars", "children"].includes(sectionKind)) return;
      file.warn(index, `${quote(entry)} is taken as a group of hosts, but is of no known kind`);
    } else if (sectionKind === "vars") {
      // The warning does not quote the line, because it may be part of a password.
      if (!entry.includes("=")) file.warn(index, "it is left out, since it stands among variables");
    } else if (sectionKind === "children") {
      if (groups.has(entry)) return;
      file.warn(index, `${quote(entry)} is left out: it stands among groups, and is not one`);
    } else {
      const name = WITH_VARIABLES.exec(entry)?.[1] ?? entry;
      // Strip `:port` only if the file has groups or this line has variables, either of which shows
      // that the file is meant for Ansible. In a plain list, `:port` may be part of the host's
      // name.
      const bare = groups.size > 0 || name !== entry ? WITH_PORT.exec(name)?.[1] : undefined;
      if (bare) file.warn(index, `${quote(name)} is taken without its port`);
      list.add(index, bare ?? QUOTED.exec(name)?.[2].trim() ?? name);
    }
  });
}

function withoutSemicolonComment(entry: string): string {
  return entry.includes(";") ? entry.replace(/(^|\s);.*/s, "").trim() : entry;
}

/** Reduces `web-1,,` to `web-1`, because a spreadsheet also exports its empty columns. */
function withoutEmptyCells(entry: string): string {
  if (!DELIMITER.test(entry)) return entry;
  const cells = entry.split(DELIMITER).map((cell) => cell.trim());
  const [only = "", ...others] = cells.filter((cell) => cell !== "" && cell !== '""');
  return others.length === 0 ? only : entry;
}

/**
 * Warns if the first entry, which is read as a host's name, may really be a spreadsheet's column
 * heading. That is the case if the entry is a word in double quotes, or a capitalised word above
 * entries that have no capital letters.
 */
function warnIfHeader(file: ListFile, entries: string[]): void {
  const first = entries.findIndex(Boolean);
  const word = entries[first] ?? "";
  const standsOut = /^\p{Lu}\p{L}+$/u.test(word) && entries.findLastIndex(Boolean) > first &&
    entries.findLastIndex((entry) => /\p{Lu}/u.test(entry)) === first;
  if (!standsOut && !/^"[\p{L}_]+"$/u.test(word)) return;
  const name = quote(word.replaceAll('"', ""));
  file.warn(first, `${name} is taken as a host's name; comment out a header`);
}
