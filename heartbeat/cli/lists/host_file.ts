/** Reads the file of `--expect`: a plain list, an Ansible inventory or a table. */
import { refusePlaceholders } from "./failed_export.ts";
import { HostList } from "./host_list.ts";
import { readInventory } from "./inventory.ts";
import { ListFile } from "./list_file.ts";
import { refuseOtherFormat } from "./other_formats.ts";
import { findHeader, readTable } from "./table.ts";

export interface HostFileOptions {
  /** The most hosts that the list may have after its ranges are expanded. */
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
    // A table that yields no host is a valid empty list. It is not checked, because
    // `refusePlaceholders` would take a row such as `---` or `N/A` for the output of a failed
    // export.
    if (list.hosts.size > 0) refusePlaceholders(file, header.next);
  } else {
    refuseOtherFormat(file);
    refusePlaceholders(file);
    readInventory(file, list);
  }
  for (const warning of file.warnings) onWarning(warning);
  return [...list.hosts];
}
