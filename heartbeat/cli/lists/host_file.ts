/**
 * Reads the file given to the `--expect` flag, which names the hosts that should send heartbeats.
 * The file is a plain list, a table such as CSV, or an inventory, which is the INI file in which
 * Ansible lists the hosts that it manages.
 */
import { refusePlaceholders } from "./failed_export.ts";
import { HostList } from "./host_list.ts";
import { readInventory } from "./inventory.ts";
import { ListFile } from "./list_file.ts";
import { refuseOtherFormat } from "./other_formats.ts";
import { findHeader, readTable } from "./table.ts";

export interface HostFileOptions {
  /** The most hosts that the list may have. A range such as `web-[1:9]` counts as all its hosts. */
  maxHosts: number;
  onWarning(message: string): void;
}

/**
 * Returns the hosts in file order, with their ranges expanded. The names keep the file's spelling:
 * they are not yet lower-cased or otherwise normalised for comparison.
 */
export function readHostFile(path: string, { maxHosts, onWarning }: HostFileOptions): string[] {
  const file = new ListFile(path);
  const list = new HostList(file, maxHosts);
  const header = findHeader(file);
  if (header) {
    readTable(file, header, list);
    // A failed export may leave only placeholders, such as `error`, which would be taken for host
    // names. `refusePlaceholders` refuses such a file. A table that gave no hosts needs no such
    // check, and is accepted as an empty list.
    if (list.hosts.size > 0) refusePlaceholders(file, header.next);
  } else {
    refuseOtherFormat(file);
    refusePlaceholders(file);
    readInventory(file, list);
  }
  for (const warning of file.warnings) onWarning(warning);
  return [...list.hosts];
}
