import type { MonitorView } from "../web/view.ts";

type Writes = Pick<MonitorView, "log" | "saveFailure">;

/** Sends a notice when the state file or the log cannot be written, and another on recovery. */
export class WriteFailureNotifier {
  readonly #writes: Writes;
  readonly #notice: (text: string) => void;
  #notified = { state: false, log: false, dropped: 0 };

  constructor(writes: Writes, notice: (text: string) => void) {
    this.#writes = writes;
    this.#notice = notice;
  }

  /** Sends a notice for each write failure that has not been reported yet. */
  check(): void {
    const { saveFailure, log } = this.#writes;
    if (saveFailure && !this.#notified.state) {
      this.#notified.state = true;
      this.#notice(`The monitor cannot write its state file: ${saveFailure}.`);
    }
    if (log.failure && !this.#notified.log) {
      this.#notified.log = true;
      this.#notice(`The monitor cannot write its log: ${log.failure}.`);
    }
  }

  /**
   * Sends a notice for each recovery. Call this method much less often than `check`, so that a disk
   * that fails intermittently cannot cause a flood of notices: `check` does not announce a failure
   * again until this method has announced the recovery. Dropped log lines are also announced as a
   * recovery of the log, even if no failure was announced.
   */
  report(): void {
    const { saveFailure, log } = this.#writes;
    if (!saveFailure && this.#notified.state) {
      this.#notified.state = false;
      this.#notice("The monitor is writing its state file again.");
    }
    const dropped = log.dropped - this.#notified.dropped;
    if (!log.failure && (this.#notified.log || dropped > 0)) {
      this.#notified = { ...this.#notified, log: false, dropped: log.dropped };
      this.#notice(`The monitor is writing its log again. Lines dropped: ${dropped}.`);
    }
  }
}
