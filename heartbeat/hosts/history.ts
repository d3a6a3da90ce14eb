/** Records the hosts' changes of state, and the periods in which the monitor was listening. */
import type { Change } from "./change.ts";
import { STATES } from "./rows.ts";
import { TextColumn } from "./text_column.ts";

/** The most changes that are kept. They take about 5 MB, both in memory and in the state file. */
export const MAX_CHANGES = 50_000;
/** The most listening periods that are kept. The oldest is dropped first. */
export const MAX_PERIODS = 1000;
/** If two calls of `listening` are further apart than this, the second starts a new period. */
const MAX_GAP_MS = 1000;

const EVENTS = ["new", "down", "up", "away", "left"] as const;

/**
 * A period in which the monitor listened without a gap, in Unix milliseconds. Ids are consecutive.
 */
export interface ListeningPeriod {
  id: number;
  from: number;
  to: number;
}

/** A ring buffer of the latest changes. Their ids are consecutive, from `first` to `end - 1`. */
export class History {
  readonly #events = new Uint8Array(MAX_CHANGES);
  readonly #befores = new Uint8Array(MAX_CHANGES);
  readonly #times = new Float64Array(MAX_CHANGES);
  readonly #lastSeens = new Float64Array(MAX_CHANGES);
  readonly #silences = new Float64Array(MAX_CHANGES);
  readonly #hosts = new TextColumn();
  readonly #addresses = new TextColumn();
  readonly #periods: ListeningPeriod[] = [];
  #current?: ListeningPeriod;
  #size = 0;
  #end = 0;

  get first(): number {
    return this.#end - this.#size;
  }

  get end(): number {
    return this.#end;
  }

  /** The listening periods, oldest first. */
  get periods(): readonly Readonly<ListeningPeriod>[] {
    return this.#periods;
  }

  /**
   * The Unix time from which the history is complete. Earlier changes and periods may have been
   * dropped to make room.
   */
  get completeFrom(): number {
    const oldestChange = this.first > 0 ? this.#times[this.first % MAX_CHANGES] : 0;
    return Math.max(oldestChange, this.#periods[0]?.from ?? 0);
  }

  /**
   * Appends a change. Pass `id` when loading saved changes, whose ids need not start at 0. Ids have
   * to be consecutive, so any `id` other than `end` discards the changes that were added before.
   */
  add(change: Change, id: number = this.#end): void {
    const slot = id % MAX_CHANGES;
    this.#size = id === this.#end ? Math.min(this.#size + 1, MAX_CHANGES) : 1;
    this.#end = id + 1;
    this.#events[slot] = EVENTS.indexOf(change.event);
    this.#befores[slot] = STATES.indexOf(change.before);
    this.#times[slot] = change.time;
    this.#lastSeens[slot] = change.lastSeen;
    this.#silences[slot] = change.silentMs;
    this.#hosts.set(slot, change.host);
    this.#addresses.set(slot, change.address ?? "");
  }

  get(id: number): Change {
    const slot = id % MAX_CHANGES;
    return {
      event: EVENTS[this.#events[slot]],
      time: this.#times[slot],
      host: this.#hosts.get(slot),
      address: this.#addresses.get(slot) || null,
      lastSeen: this.#lastSeens[slot],
      silentMs: this.#silences[slot],
      before: STATES[this.#befores[slot]],
    };
  }

  isAbout(id: number, host: string): boolean {
    return this.#hosts.equals(id % MAX_CHANGES, host);
  }

  addPeriod(period: ListeningPeriod): void {
    if (this.#periods.push(period) > MAX_PERIODS) this.#periods.shift();
  }

  /** Records that the monitor is listening at the Unix time `wall`. */
  listening(wall: number): void {
    const current = this.#current;
    if (current && Math.abs(wall - current.to) <= MAX_GAP_MS) {
      current.to = Math.max(current.to, wall);
      return;
    }
    this.#current = { id: (this.#periods.at(-1)?.id ?? -1) + 1, from: wall, to: wall };
    this.addPeriod(this.#current);
  }
}

export type ReadonlyHistory = Omit<History, "add" | "addPeriod" | "listening">;
