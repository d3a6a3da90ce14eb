/**
 * Decides what goes into the state file, from which the monitor resumes after a restart, and when.
 *
 * When a host changes, such as from up to down, it is saved at once, with the alert and the history
 * entry for that change. Each saved host also has a silence, which is how long the monitor has
 * listened since the host's last beat (heartbeat packet), so that a restart does not reset the
 * host's timeout. A large fleet sends too many beats to save each one. So a host that beats on
 * time, as `#isOnTime` defines it, is saved with a silence of 0, which stays close enough for as
 * long as its beats are on time.
 *
 * Two background sweeps keep the file current. `#sweepSilent` saves the silence of the hosts that
 * are neither on time nor down, and the slower `#sweepAll` saves every host. A clean stop saves the
 * exact silence of every host.
 */
import type { Alert } from "../alerts/notifier.ts";
import type { Clock } from "../hosts/clock.ts";
import { grownToHold } from "../hosts/columns.ts";
import type { History } from "../hosts/history.ts";
import type { HostTable } from "../hosts/table.ts";
import type { StateFile } from "./state_file.ts";

/**
 * A sweep passes over the rows of the host table, one row for each host, in slices. One slice
 * examines at most `SLICE_HOSTS` rows, and marks at most `SLICE_WRITES` of them for saving, so that
 * it takes about a millisecond.
 */
const SLICE_HOSTS = 20_000;
const SLICE_WRITES = 200;
/**
 * The longest interval from the start of one pass of `#sweepSilent` over the rows to the start of
 * the next, unless the pass itself takes longer.
 */
const MAX_PASS_INTERVAL_MS = 1000;
/**
 * A host's deadline is the time at which its timeout runs out. `#sweepSilent` saves a host at every
 * pass if the host is neither on time nor down, and is this close to its deadline.
 */
const NEAR_DEADLINE_MS = 60_000;
/**
 * A silence shorter than `MAX_ON_TIME_MS` may be saved as 0. A longer silence is saved again every
 * `FULL_PASS_MS`, unless the host is down. After a crash, the saved silence of a host that is not
 * down is therefore too short by at most the sum of these two constants plus two passes of
 * `#sweepSilent`. Keep that total under a minute, because the host's timeout runs out that much
 * later.
 */
const MAX_ON_TIME_MS = 30_000;
const FULL_PASS_MS = 15_000;
/**
 * Above this many hosts, `load` calls `#deferClearingShortSilences`. A clean stop saves the exact
 * silence of every host, so after the restart each host's first beat would cause a write to reset
 * the saved silence to 0. With more hosts than this, those writes would take so long that beats
 * would be lost.
 */
const LARGE_FLEET = 10_000;
/**
 * The interval between the starts of two passes of `#sweepAll` is at least this time multiplied by
 * the number of hosts, so that the sweep averages at most 1,000 writes a second.
 */
const REFRESH_MS_PER_HOST = 1;
/**
 * The history records the periods in which the monitor was listening, and the current period is
 * saved at least this often. After a crash, the unsaved part of that period counts as time in which
 * the monitor was not listening. For that time, each host's web page shows the state as unknown.
 */
const MAX_UNSAVED_LISTENING_MS = 10_000;
/** How often to check that the file still exists. */
const FILE_CHECK_MS = 1000;

export interface AutosaveOptions {
  file: StateFile;
  table: HostTable;
  history: History;
  /** The same clock that `table` uses. */
  clock: Clock;
  timeoutMs: number;
  onWarning(message: string): void;
}

export class Autosave {
  readonly #options: AutosaveOptions;
  /**
   * The rows that are out of date in the file. A row is a host's index in `table.rows`, and also
   * its id in the file, so this set never has more than `table.rows.end` entries.
   */
  readonly #unsaved = new Set<number>();
  /**
   * Holds 1 for each row that was saved with its exact silence instead of 0, except the rows that
   * `#deferClearingShortSilences` has unmarked. A beat from the host of a marked row causes the row
   * to be saved again, which resets the saved silence.
   */
  #savedAsSilent = new Uint8Array(0);
  readonly #sweeps = [this.#sweepSilent(), this.#sweepAll()];
  /**
   * `first` is the id of the oldest alert in the file, or Infinity if there is none. `last` is the
   * id of the newest alert that was loaded or saved, even if that alert has since been deleted.
   */
  #savedAlerts = { first: Infinity, last: 0 };
  #savedChangesEnd = 0;
  #savedPeriod = { id: -1, to: 0 };
  /**
   * The alerts that `load` found. A run without a webhook has no alert queue, so it writes these
   * alerts back if the file is deleted.
   */
  #loadedAlerts: Alert[] = [];
  #nextFileCheck = 0;
  /** Set when `#checkFile` reopens a deleted file, and cleared once everything is rewritten. */
  #needsRewrite = false;

  constructor(options: AutosaveOptions) {
    this.#options = options;
  }

  get backlog(): number {
    return this.#unsaved.size;
  }

  /** Fills the table and the history from the file, and returns the undelivered alerts. */
  load(): Alert[] {
    const { file, table, history } = this.#options;
    for (const saved of file.hosts()) {
      table.restore(saved.row, saved, saved.silenceMs);
      this.#markSilent(saved.row, saved.silenceMs !== 0);
    }
    if (table.rows.size > LARGE_FLEET) this.#deferClearingShortSilences();
    for (const change of file.changes()) history.add(change, change.id);
    for (const period of file.periods()) history.addPeriod(this.#savedPeriod = period);
    this.#savedChangesEnd = history.end;
    const alerts = this.#loadedAlerts = file.alerts();
    this.#savedAlerts = { first: alerts[0]?.id ?? Infinity, last: alerts.at(-1)?.id ?? 0 };
    return alerts;
  }

  changed(row: number): void {
    this.#unsaved.add(row);
  }

  received(row: number): void {
    if (row < this.#savedAsSilent.length && this.#savedAsSilent[row]) this.#unsaved.add(row);
  }

  /** Advances each sweep by one slice. The next `save` writes the rows that they mark. */
  sweep(): void {
    for (const sweep of this.#sweeps) sweep.next();
  }

  /**
   * Writes everything that is out of date in one transaction. If the transaction throws, a later
   * call writes the same data again. `alerts` is the delivery queue. It is undefined if there is no
   * webhook, and the file's alerts are then kept for a later run. `everything`, which is for a
   * clean stop, writes every host with its exact silence.
   */
  save(alerts: readonly Alert[] | undefined, { everything = false } = {}): void {
    const { file, table: { rows }, history, clock, onWarning } = this.#options;
    if (everything || clock.now() >= this.#nextFileCheck) this.#checkFile();
    if (this.#needsRewrite) alerts ??= this.#loadedAlerts;
    const first = alerts ? alerts[0]?.id ?? Infinity : this.#savedAlerts.first;
    const { last } = this.#savedAlerts;
    const fresh = alerts?.slice(Math.max(0, last + 1 - first)) ?? [];
    const isDue = this.#unsaved.size + fresh.length > 0 || first !== this.#savedAlerts.first;
    const writesAll = everything || this.#needsRewrite;
    if (!writesAll && !isDue && !this.#isListeningDue()) return;

    file.transaction(() => {
      const now = clock.now();
      if (this.#needsRewrite) file.clear();
      if (writesAll) { for (let row = 0; row < rows.end; row++) this.#write(row, now, everything); }
      else for (const row of this.#unsaved) this.#write(row, now, false);
      if (alerts) file.deleteBefore("alerts", Math.min(first, last + 1));
      for (const alert of fresh) file.putAlert(alert);
      this.#writeHistory();
    });
    this.#unsaved.clear();
    this.#savedAlerts = { first, last: fresh.at(-1)?.id ?? last };
    this.#savedChangesEnd = history.end;
    this.#savedPeriod = { ...history.periods.at(-1) ?? this.#savedPeriod };
    if (this.#needsRewrite) onWarning("The state file was deleted, so it has been written again");
    this.#needsRewrite = false;
  }

  #checkFile(): void {
    const { file, clock } = this.#options;
    if (file.reopenIfDeleted()) {
      this.#needsRewrite = true;
      this.#savedAlerts = { first: Infinity, last: 0 };
      this.#savedChangesEnd = 0;
      this.#savedPeriod = { id: -1, to: 0 };
    }
    this.#nextFileCheck = clock.now() + FILE_CHECK_MS;
  }

  /**
   * A clean stop saves a short silence even for hosts that are on time. This method unmarks those
   * hosts in `#savedAsSilent`, so that `#sweepAll` resets their saved silences gradually, instead
   * of each host's next beat causing a write. If the monitor crashes before that sweep, such a host
   * starts the next run with the same short silence.
   */
  #deferClearingShortSilences(): void {
    const { table: { rows }, clock } = this.#options;
    for (let row = 0, now = clock.now(); row < rows.end; row++) {
      const isShort = now - rows.silentSince[row] < this.#onTimeMs(row);
      if (isShort && rows.stateOf(row) === "up") this.#savedAsSilent[row] = 0;
    }
  }

  #write(row: number, now: number, isExact: boolean): void {
    const { file, table: { rows } } = this.#options;
    const host = rows.get(row);
    const isSilent = host !== undefined && (isExact || !this.#isOnTime(row, now));
    this.#markSilent(row, isSilent);
    if (host) file.putHost(row, host, isSilent ? Math.round(now - rows.silentSince[row]) : 0);
    else file.deleteHost(row);
  }

  #writeHistory(): void {
    const { file, history } = this.#options;
    const { first, end, periods } = history;
    for (let id = Math.max(first, this.#savedChangesEnd); id < end; id++) {
      file.putChange(id, history.get(id));
    }
    if (end > this.#savedChangesEnd) file.deleteBefore("history", first);
    for (const period of periods) if (period.id >= this.#savedPeriod.id) file.putPeriod(period);
    if (periods[0]?.id > 0) file.deleteBefore("listening", periods[0].id);
  }

  #isListeningDue(): boolean {
    const { history, timeoutMs } = this.#options;
    const { to } = history.periods.at(-1) ?? this.#savedPeriod;
    return Math.abs(to - this.#savedPeriod.to) >= Math.min(timeoutMs, MAX_UNSAVED_LISTENING_MS);
  }

  #markSilent(row: number, isSilent: boolean): void {
    this.#savedAsSilent = grownToHold(this.#savedAsSilent, row);
    this.#savedAsSilent[row] = Number(isSilent);
  }

  /**
   * Whether the host is up, and has sent a beat both in this run and within `#onTimeMs`.
   * `silentSince` is the reading of `clock` from which the host's silence is measured. That clock
   * starts at 0 in each run, so a beat from an earlier run has a `silentSince` of 0 or less.
   */
  #isOnTime(row: number, now: number): boolean {
    const { rows } = this.#options.table;
    return rows.silentSince[row] > Math.max(0, now - this.#onTimeMs(row)) &&
      rows.stateOf(row) === "up";
  }

  /** The longest silence with which a host still counts as on time. */
  #onTimeMs(row: number): number {
    const { table: { rows }, timeoutMs } = this.#options;
    return Math.min((rows.timeoutMs[row] || timeoutMs) / 2, timeoutMs / 2, MAX_ON_TIME_MS);
  }

  /**
   * Saves the silence of the hosts that are neither on time nor down. A host within
   * `NEAR_DEADLINE_MS` of its deadline is saved at every pass, and the others every `FULL_PASS_MS`.
   */
  *#sweepSilent(): Generator<void, never> {
    const { table: { rows }, clock, timeoutMs } = this.#options;
    for (let startedAt = 0, nextFullPass = 0;;) {
      do yield; while (clock.now() - startedAt < Math.min(timeoutMs / 10, MAX_PASS_INTERVAL_MS));
      startedAt = clock.now();
      const isFullPass = startedAt >= nextFullPass;
      if (isFullPass) nextFullPass = startedAt + FULL_PASS_MS;
      yield* this.#pass((row, now) => {
        if (this.#isOnTime(row, now) || rows.stateOf(row) === "down") return false;
        const deadline = rows.silentSince[row] + (rows.timeoutMs[row] || timeoutMs);
        return isFullPass || deadline - now < NEAR_DEADLINE_MS;
      });
    }
  }

  /**
   * Saves every host from time to time. A beat does not usually cause a save, so the fields that
   * beats update, such as the host's address and the time it was last seen, would otherwise go
   * stale in the file.
   */
  *#sweepAll(): Generator<void, never> {
    const { table: { rows }, clock, timeoutMs } = this.#options;
    for (let startedAt = 0;;) {
      const everyMs = (): number => Math.max(timeoutMs, rows.size * REFRESH_MS_PER_HOST);
      do yield; while (clock.now() - startedAt < everyMs());
      startedAt = clock.now();
      yield* this.#pass(() => true);
    }
  }

  /** Marks each row that `wants` selects as unsaved, and yields between slices. */
  *#pass(wants: (row: number, now: number) => boolean): Generator<void, void> {
    const { table: { rows }, clock } = this.#options;
    for (let row = 0; row < rows.end; yield) {
      const now = clock.now();
      const end = Math.min(rows.end, row + SLICE_HOSTS);
      for (let writes = 0; row < end && writes < SLICE_WRITES; row++) {
        if (rows.rankOf(row) < 0 || !wants(row, now)) continue;
        this.#unsaved.add(row);
        writes++;
      }
      if (row === rows.end) break;
    }
  }
}
