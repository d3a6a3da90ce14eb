import type { Clock } from "../hosts/clock.ts";
import type { HostTable } from "../hosts/table.ts";

/** All that the page, the API and the metrics may see of the monitor. None of it changes it. */
export interface MonitorView {
  readonly table: Pick<HostTable, "inState" | "expected">;
  readonly clock: Pick<Clock, "wall">;
  readonly counts: { readonly beats: number; readonly saveFailures: number };
  /** How many packets did not count, by reason. */
  readonly rejected: Readonly<Record<string, number>>;
  /** Absent when there is no webhook. */
  readonly notifier?: {
    readonly queue: { readonly length: number };
    readonly counts: { readonly failures: number; readonly dropped: number };
  };
}
