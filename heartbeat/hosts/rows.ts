/** Where the hosts are kept. What happens to them is for `table.ts` to say. */
import { grownToHold } from "./columns.ts";
import { NameIndex } from "./name_index.ts";
import { TextColumn } from "./text_column.ts";

/** Worst first. A host is `waiting` when it is expected and has yet to beat. */
export const STATES = ["down", "waiting", "away", "up"] as const;
export type State = typeof STATES[number];

/** How a host stands with the list of those that are expected. */
export const UNLISTED = 0, LISTED = 1, DELISTED = 2;

/** A copy of what there is to remember of a host. Times are Unix milliseconds, or 0 for none. */
export interface Host {
  name: string;
  state: State;
  listing: number;
  address: string | null;
  lastSeen: number;
  /** The highest stamp that the host has signed. */
  stamp: number;
  /** Its own time-out, or 0 for the monitor's. */
  timeoutMs: number;
  /** The end of the last pause that it announced. */
  dueBack: number;
  /**
   * Earlier silence, which its next `up` event adds to the current one. For a host that is away,
   * the sign matters too: it is positive only if the pause began during an outage.
   */
  missedMs: number;
  /** While it is down, its consecutive on-time beats, which `--recover` counts. */
  streak: number;
}

const NUMBERS = ["lastSeen", "stamp", "timeoutMs", "dueBack", "missedMs", "silentSince"] as const;

/** The columns, each as in {@linkcode Host}. The row of a host that is removed is used again. */
export class HostRows {
  readonly addresses = new TextColumn();
  lastSeen = new Float64Array(0);
  stamp = new Float64Array(0);
  timeoutMs = new Float64Array(0);
  dueBack = new Float64Array(0);
  missedMs = new Float64Array(0);
  /** When its silence starts, by the clock. For a host that is away this may lie ahead. */
  silentSince = new Float64Array(0);
  streak = new Uint32Array(0);
  listing = new Uint8Array(0);

  readonly #index = new NameIndex();
  /** One more than the state's place in `STATES`, so that 0 is an empty row. */
  #states = new Uint8Array(0);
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

  /** Every host's row is below this. */
  get end(): number {
    return this.#end;
  }

  count(state: State): number {
    return this.#counts[STATES.indexOf(state) + 1];
  }

  /** The row of the host with this canonical name, or `NONE`. */
  find(name: string): number {
    return this.#index.find(name);
  }

  /** The state's place in `STATES`, or -1 for an empty row. */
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

  /** The first `most` rows that are in `state`. */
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

  /** Takes in a host that is `waiting`, with 0 in every column. A `row` is `end` or above. */
  add(name: string, row: number = this.#freeRows.pop() ?? this.#end): number {
    for (; this.#end <= row; this.#end++) if (this.#end < row) this.#freeRows.push(this.#end);
    if (row >= this.#states.length) this.#grow(row);
    this.#index.add(row, name);
    this.addresses.set(row, "");
    this.setState(row, "waiting");
    return row;
  }

  /** Takes in a copy that `get` once gave. The `row` is `end` or above. */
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

/** The rows, for those who only read them. */
export type ReadonlyRows =
  & Pick<HostRows, "size" | "end" | "count" | "find" | "rankOf" | "stateOf" | "inState" | "get">
  & Readonly<Record<"names" | "addresses", Omit<TextColumn, "set">>>
  & Readonly<Record<"listing" | "lastSeen" | "silentSince" | "timeoutMs", ArrayLike<number>>>;
