import type { DeliveryStatus } from "../alerts/delivery_status.ts";
import type { LogStatus } from "../cli/output.ts";
import type { Clock } from "../hosts/clock.ts";
import type { LossAwareClock } from "../hosts/loss_aware_clock.ts";
import type { ReadonlyHistory } from "../hosts/history.ts";
import type { ReadonlyRows } from "../hosts/rows.ts";

/** The read-only view of the monitor that its web pages, API and metrics use. */
export interface MonitorView {
  readonly rows: ReadonlyRows;
  readonly history: ReadonlyHistory;
  readonly clock: Pick<Clock, "wall">;
  readonly lossClock: Pick<LossAwareClock, "timeoutFactor" | "loss" | "lost">;
  readonly counts: { readonly beats: number; readonly saveFailures: number };
  /** Why the state file cannot be written. It is absent while writes succeed. */
  readonly saveFailure?: string;
  readonly log: LogStatus;
  /** How many packets were rejected, by reason. */
  readonly rejections: { readonly counts: Readonly<Record<string, number>> };
  /**
   * The sender of the latest rejected beat, and the cause of that rejection. It is present only
   * while the monitor seems to be rejecting every beat.
   */
  readonly allRejected?: { readonly address: string; readonly cause: string };
  /** Absent when there is no webhook. */
  readonly notifier?: { readonly status: DeliveryStatus };
}
