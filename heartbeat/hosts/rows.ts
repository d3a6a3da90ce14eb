/** Stores the hosts. The rules that change their state are in `table.ts`. */
import { grownToHold } from "./columns.ts";
import { NameIndex } from "./name_index.ts";
import { TextColumn } from "./text_column.ts";

/**
 * The host states, worst first. A `waiting` host is expected, but has sent no beat (heartbeat
 * packet) yet, or none since it announced that it was leaving. An `away` host is in a pause, which
 * is an announced time in which no beats are expected from it.
 */
export const STATES = ["down", "waiting", "away", "up"] as const;
export type State = typeof STATES[number];

/**
 * The values of `Host.listing`, which says whether a host is on the list of expected hosts. A
 * `DELISTED` host has been removed from the list, and will be forgotten unless it beats again.
 */
export const UNLISTED = 0, LISTED = 1, DELISTED = 2;

/**
 * A copy of one host's stored fields. `lastSeen`, `stamp` and `dueBack` are Unix milliseconds, or 0
 * for none.
 */
export interface Host {
  name: string;
  state: State;
  listing: number;
  address: string | null;
  lastSeen: number;
  /** The highest timestamp among the host's accepted signed packets. */
  stamp: number;
  /** The host's own timeout, or 0 to use the monitor's. */
  timeoutMs: number;
  /** When the host's latest pause ends. */
  dueBack: number;
  /**
   * The milliseconds of silence that have been added up so far, to be reported when the host is
   * next up. A silence is normally added only when a beat ends it. An outage can have several
   * silences, because a host that is down may send a few beats and fall silent again before it
   * counts as up.
   *
   * The field can be negative, so take its absolute value to get the milliseconds. For a host that
   * is away, the sign is a flag: the field is positive only if the pause began while the host was
   * down.
   */
  missedMs: number;
  /**
   * For a host that is down, how many on-time beats have arrived in a row. The host is up again
   * when this count reaches the monitor's `recover` option.
   */
  streak: number;
}

const NUMBERS = ["lastSeen", "stamp", "timeoutMs", "dueBack", "missedMs", "silentSince"] as const;

/**
 * Stores the hosts as a table, with a row for each host, and a column for each field of {@linkcode
 * Host} and for `silentSince`. A removed host's row is reused.
 */
export class HostRows {
  readonly addresses = new TextColumn();
  lastSeen = new Float64Array(0);
  stamp = new Float64Array(0);
  timeoutMs = new Float64Array(0);
  dueBack = new Float64Array(0);
  missedMs = new Float64Array(0);
  /**
   * The time from which the host's silence is measured. During a pause, that is the time at which
   * the pause ends. The value is not a Unix time, but a reading of the monitor's own clock, which
   * counts the milliseconds that this run has spent listening. That clock runs slowly while the
   * monitor is losing packets, so that lost beats do not make a host count as down.
   */
  silentSince = new Float64Array(0);
  streak = new Uint32Array(0);
  listing = new Uint8Array(0);

  readonly #index = new NameIndex();
  /** Each row's index in `STATES` plus one, so that 0 marks an empty row. */
  #states = new Uint8Array(0);
  /** How many hosts are in each state, indexed by the values in `#states`. Index 0 is not read. */
  readonly #counts = [0, 0, 0, 0, 0];
  readonly #freeRows: number[] = [];
  #end = 0;

  get names(): TextColumn {
    return this.#index.names;
  }

  /** How many hosts there are. */
  get size(): number {
    return this.#index.size;
  }

  /** One more than the highest row that has ever been used. */
  get end(): number {
    return this.#end;
  }

  count(state: State): number {
    return this.#counts[STATES.indexOf(state) + 1];
  }

  /**
   * Returns the row of the host called `name`, or -1 if there is none. The match is exact, so pass
   * the name as `canonicalName` in `../protocol/host_name.ts` returns it.
   */
  find(name: string): number {
    return this.#index.find(name);
  }

  /** Returns the index in `STATES` of the row's state, or -1 for an empty row. */
  rankOf(row: number): number {
    return this.#states[row] - 1;
  }

  stateOf(row: number): State | undefined {
    const rank = this.rankOf(row);
    return rank >= 0 ? STATES[rank] : undefined;
  }

  setState(row: number, state: State | undefined): void {
    this.#counts[this.#states[row]]--;
    this.#states[row] = state ? STATES.indexOf(state) + 1 : 0;
    this.#counts[this.#states[row]]++;
  }

  /** Returns the first `most` rows that are in `state`. */
  inState(state: State, most = Infinity): number[] {
    const rows: number[] = [];
    const code = STATES.indexOf(state) + 1;
    for (let row = -1, left = Math.min(most, this.#counts[code]); left > 0; left--) {
      rows.push(row = this.#states.indexOf(code, row + 1));
    }
    return rows;
  }

  get(row: number): Host | undefined {
    const state = this.stateOf(row);
    return state && {
      name: this.names.get(row),
      state,
      listing: this.listing[row],
      address: this.addresses.get(row) || null,
      lastSeen: this.lastSeen[row],
      stamp: this.stamp[row],
      timeoutMs: this.timeoutMs[row],
      dueBack: this.dueBack[row],
      missedMs: this.missedMs[row],
      streak: this.streak[row],
    };
  }

  /**
   * Adds a `waiting` host with no address, and 0 in every numeric field. An explicit `row` must be
   * at least `end`, because a lower row is either in use or in `#freeRows`, which would hand it out
   * again.
   */
  add(name: string, row: number = this.#freeRows.pop() ?? this.#end): number {
    for (; this.#end <= row; this.#end++) if (this.#end < row) this.#freeRows.push(this.#end);
    if (row >= this.#states.length) this.#grow(row);
    this.#index.add(row, name);
    this.addresses.set(row, "");
    this.setState(row, "waiting");
    return row;
  }

  /** Adds a saved host at its old `row`, which must be at least `end`. */
  restore(row: number, host: Host): void {
    this.add(host.name, row);
    this.setState(row, host.state);
    this.addresses.set(row, host.address ?? "");
    this.listing[row] = host.listing;
    this.lastSeen[row] = host.lastSeen;
    this.stamp[row] = host.stamp;
    this.timeoutMs[row] = host.timeoutMs;
    this.dueBack[row] = host.dueBack;
    this.missedMs[row] = host.missedMs;
    this.streak[row] = host.streak;
  }

  remove(row: number): void {
    this.#index.remove(row);
    this.addresses.set(row, "");
    this.setState(row, undefined);
    for (const column of [...NUMBERS, "streak", "listing"] as const) this[column][row] = 0;
    this.#freeRows.push(row);
  }

  #grow(row: number): void {
    for (const column of NUMBERS) this[column] = grownToHold(this[column], row);
    this.streak = grownToHold(this.streak, row);
    this.listing = grownToHold(this.listing, row);
    this.#states = grownToHold(this.#states, row);
  }
}

/** A read-only view of `HostRows`. */
export type ReadonlyRows =
  & Pick<HostRows, "size" | "end" | "count" | "find" | "rankOf" | "stateOf" | "inState" | "get">
  & Readonly<Record<"names" | "addresses", Omit<TextColumn, "set">>>
  & Readonly<Record<"listing" | "lastSeen" | "silentSince" | "timeoutMs", ArrayLike<number>>>;
