import type { MonitorView } from "../web/view.ts";

type Writes = Pick<MonitorView, "log" | "saveFailure">;

/** Tells the webhook when the state file or the log cannot be written, and when it can again. */
export class WriteWatch {
  readonly #writes: Writes;
  readonly #notice: (text: string) => void;
  #told = { state: false, log: false, dropped: 0 };

  constructor(writes: Writes, notice: (text: string) => void) {
    this.#writes = writes;
    this.#notice = notice;
  }

  check(): void {
    const { saveFailure, log } = this.#writes;
    if (saveFailure && !this.#told.state) {
      this.#told.state = true;
      this.#notice(`The monitor cannot write its state file: ${saveFailure}.`);
    }
    if (log.failure && !this.#told.log) {
      this.#told.log = true;
      this.#notice(`The monitor cannot write its log: ${log.failure}.`);
    }
  }

  /** Good news waits for a report, so that a disk that comes and goes floods no chat. */
  report(): void {
    const { saveFailure, log } = this.#writes;
    if (!saveFailure && this.#told.state) {
      this.#told.state = false;
      this.#notice("The monitor is writing its state file again.");
    }
    const dropped = log.dropped - this.#told.dropped;
    if (!log.failure && (this.#told.log || dropped > 0)) {
      this.#told = { ...this.#told, log: false, dropped: log.dropped };
      this.#notice(`The monitor is writing its log again. Lines dropped: ${dropped}.`);
    }
  }
}
