/**
 * Decides what goes into the state file, and when.
 *
 * A verdict is saved at once, with its alert and its place in the history. A timely beat is not: a
 * host that beats on time stands in the file with no silence, which stays true. One sweep, a slice
 * at a time, writes down the silence of the others, so that it adds up across runs. A slower one
 * refreshes every row.
 */
import type { Alert } from "../alerts/notifier.ts";
import type { Clock } from "../hosts/clock.ts";
import { grownToHold } from "../hosts/columns.ts";
import type { History } from "../hosts/history.ts";
import type { HostTable } from "../hosts/table.ts";
import type { StateFile } from "./state_file.ts";

/** Hosts that one slice looks at, and those that it may write: under a millisecond of each. */
const SLICE_HOSTS = 20_000;
const SLICE_WRITES = 200;
/** The longest rest between sweeps, and so the most silence that a crash loses in a small fleet. */
const MAX_REST_MS = 1000;
/** A large fleet is refreshed less often: a thousand rows a second on average. */
const REFRESH_MS_PER_HOST = 1;
/** The most listening that a crash turns into unknown time. */
const MAX_UNSAVED_LISTENING_MS = 10_000;

export interface AutosaveOptions {
  file: StateFile;
  table: HostTable;
  history: History;
  /** The table's clock. */
  clock: Clock;
  timeoutMs: number;
}

export class Autosave {
  readonly #options: AutosaveOptions;
  /** Rows that are out of date in the file: at most as many as the table ever had at once. */
  readonly #unsaved = new Set<number>();
  /** 1 for a row that is saved with a silence, which its host's next beat has to clear. */
  #savedAsQuiet = new Uint8Array(0);
  readonly #sweeps: Generator<void, never>[];
  /** The ids of the alerts in the file, both ends included. */
  #savedAlerts = { first: Infinity, last: 0 };
  #savedChangesEnd = 0;
  #savedSpell = { id: -1, to: 0 };

  constructor(options: AutosaveOptions) {
    const { table: { rows }, timeoutMs } = options;
    this.#options = options;
    this.#sweeps = [
      this.#sweepForever(() => Math.min(timeoutMs / 10, MAX_REST_MS), this.#isFallingSilent),
      this.#sweepForever(() => Math.max(timeoutMs, rows.size * REFRESH_MS_PER_HOST), () => true),
    ];
  }

  get backlog(): number {
    return this.#unsaved.size;
  }

  /** Fills the table and the history from the file, and gives the undelivered alerts. */
  load(): Alert[] {
    const { file, table, history } = this.#options;
    for (const saved of file.hosts()) {
      table.restore(saved.row, saved, saved.silenceMs);
      this.#markQuiet(saved.row, saved.silenceMs !== 0);
    }
    for (const change of file.changes()) history.add(change, change.id);
    for (const spell of file.spells()) history.addSpell(this.#savedSpell = spell);
    this.#savedChangesEnd = history.end;
    const alerts = file.alerts();
    this.#savedAlerts = { first: alerts[0]?.id ?? Infinity, last: alerts.at(-1)?.id ?? 0 };
    return alerts;
  }

  changed(row: number): void {
    this.#unsaved.add(row);
  }

  heard(row: number): void {
    if (row < this.#savedAsQuiet.length && this.#savedAsQuiet[row]) this.#unsaved.add(row);
  }

  /** Advances each sweep by one slice. What they find is written by the next `save`. */
  sweep(): void {
    for (const sweep of this.#sweeps) sweep.next();
  }

  /**
   * Writes what is out of date in one transaction, which a later call repeats if it throws.
   * `alerts` is all that awaits delivery. Without it, those in the file stay for a later run.
   */
  save(alerts: readonly Alert[] | undefined, { everything = false } = {}): void {
    const { file, table: { rows }, history, clock } = this.#options;
    const first = alerts ? alerts[0]?.id ?? Infinity : this.#savedAlerts.first;
    const { last } = this.#savedAlerts;
    const fresh = alerts?.slice(Math.max(0, last + 1 - first)) ?? [];
    const isDue = this.#unsaved.size + fresh.length > 0 || first !== this.#savedAlerts.first;
    if (!everything && !isDue && !this.#isListeningDue()) return;

    file.transaction(() => {
      const now = clock.now();
      if (everything) { for (let row = 0; row < rows.end; row++) this.#write(row, now); }
      else for (const row of this.#unsaved) this.#write(row, now);
      if (alerts) file.deleteBefore("alerts", Math.min(first, last + 1));
      for (const alert of fresh) file.putAlert(alert);
      this.#writeHistory();
    });
    this.#unsaved.clear();
    this.#savedAlerts = { first, last: fresh.at(-1)?.id ?? last };
    this.#savedChangesEnd = history.end;
    this.#savedSpell = { ...history.spells.at(-1) ?? this.#savedSpell };
  }

  #write(row: number, now: number): void {
    const { file, table: { rows } } = this.#options;
    const host = rows.get(row);
    const isQuiet = host !== undefined && !this.#isOnTime(row, now);
    this.#markQuiet(row, isQuiet);
    if (host) file.putHost(row, host, isQuiet ? now - rows.quietFrom[row] : 0);
    else file.deleteHost(row);
  }

  #writeHistory(): void {
    const { file, history } = this.#options;
    const { first, end, spells } = history;
    for (let id = Math.max(first, this.#savedChangesEnd); id < end; id++) {
      file.putChange(id, history.get(id));
    }
    if (end > this.#savedChangesEnd) file.deleteBefore("history", first);
    for (const spell of spells) if (spell.id >= this.#savedSpell.id) file.putSpell(spell);
    if (spells[0]?.id > 0) file.deleteBefore("listening", spells[0].id);
  }

  #isListeningDue(): boolean {
    const { history, timeoutMs } = this.#options;
    const { to } = history.spells.at(-1) ?? this.#savedSpell;
    return Math.abs(to - this.#savedSpell.to) >= Math.min(timeoutMs, MAX_UNSAVED_LISTENING_MS);
  }

  #markQuiet(row: number, isQuiet: boolean): void {
    this.#savedAsQuiet = grownToHold(this.#savedAsQuiet, row);
    this.#savedAsQuiet[row] = Number(isQuiet);
  }

  /** Whether the host has beaten in this run, and lately. */
  #isOnTime(row: number, now: number): boolean {
    const { table: { rows }, timeoutMs } = this.#options;
    const lately = Math.min(rows.timeoutMs[row] || timeoutMs, timeoutMs) / 2;
    return rows.quietFrom[row] > Math.max(0, now - lately) && rows.stateOf(row) === "up";
  }

  /** A host with a long time-out of its own is nearly always silent, and is left to the refresh. */
  readonly #isFallingSilent = (row: number, now: number): boolean => {
    const { table: { rows }, timeoutMs } = this.#options;
    if (this.#isOnTime(row, now) || rows.stateOf(row) === "down") return false;
    return rows.quietFrom[row] + rows.timeoutMs[row] - now < timeoutMs || !rows.timeoutMs[row];
  };

  *#sweepForever(
    everyMs: () => number,
    wants: (row: number, now: number) => boolean,
  ): Generator<void, never> {
    const { table: { rows }, clock } = this.#options;
    for (let startedAt = 0;;) {
      do yield; while (clock.now() - startedAt < everyMs());
      startedAt = clock.now();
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
}
