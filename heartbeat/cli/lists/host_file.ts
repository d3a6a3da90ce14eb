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

/** Returns the hosts in file order, as they are written there and not yet canonical. */
export function readHostFile(path: string, { maxHosts, onWarning }: HostFileOptions): string[] {
  const file = new ListFile(path);
  const list = new HostList(file, maxHosts);
  const header = findHeader(file);
  if (header) {
    readTable(file, header, list);
    // A table with no host is an empty list, even if it has a ruler or a cell such as `N/A`.
    if (list.hosts.size > 0) refusePlaceholders(file, header.next);
  } else {
    refuseOtherFormat(file);
    refusePlaceholders(file);
    readInventory(file, list);
  }
  for (const warning of file.warnings) onWarning(warning);
  return [...list.hosts];
}
