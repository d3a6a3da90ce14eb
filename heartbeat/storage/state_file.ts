/**
 * Reads and writes the rows of the `--state` file.
 *
 * A down host has a `streak`, which counts the on-time beats that it has sent in a row on its way
 * to being up again. The schema has no column for that count, so it is stored, negated, in
 * `due_back`. That column otherwise holds the Unix time at which a host that is away should return.
 * Older releases are not affected, because they use `due_back` only for a host that is away.
 */
import { resolve } from "node:path";
import type { SQLInputValue, StatementSync } from "node:sqlite";
import type { Alert } from "../alerts/notifier.ts";
import type { Change } from "../hosts/change.ts";
import type { ListeningPeriod } from "../hosts/history.ts";
import { type Host, LISTED, type State, UNLISTED } from "../hosts/rows.ts";
import { isMissing, openDatabase } from "./database.ts";

/** How many rows are read at a time. Reading many more at once makes V8 grow its heap. */
const PAGE = 100;

/** The tables whose oldest rows are dropped with `deleteBefore`. */
export type Log = "alerts" | "history" | "listening";

export interface SavedHost extends Host {
  row: number;
  silenceMs: number;
}

type HostColumns = [number, string, State, string | null, ...number[]];
type ChangeColumns = [
  number,
  Change["event"],
  number,
  string,
  string | null,
  number,
  number,
  State,
];

export class StateFile implements Disposable {
  readonly #path: string;
  /** Undefined after disposal, and after `reopenIfDeleted` has failed to open the file. */
  #connection?: ReturnType<typeof openDatabase>;
  readonly #statements = new Map<string, StatementSync>();
  #inode?: number | null;
  /**
   * Whether SQLite's write-ahead log, the `-wal` file, was beside `#path` when the database was
   * opened. The value is also true if there was no permission to look. If `#path` is a symbolic
   * link, SQLite puts the log beside the link's target instead, so a log that is missing beside
   * `#path` counts as deleted only if this value is true.
   */
  #hasWal = false;

  constructor(path: string) {
    this.#path = resolve(path);
    this.#open(path);
    this.#inode = Deno.statSync(path).ino;
  }

  /**
   * Opens the state file again if that file or its `-wal` file was deleted or moved, which SQLite
   * does not notice. Returns true after reopening, and the caller then has to write everything
   * again. If the program has revoked its permission to read the path, nothing can be checked, and
   * the open file stays in use.
   *
   * @throws {Error} If the path now holds something else, or the file cannot be created.
   */
  reopenIfDeleted(): boolean {
    const { state } = Deno.permissions.querySync({ name: "read", path: this.#path });
    if (state !== "granted" && this.#connection) return false;
    const found = statIfPresent(this.#path);
    if (found && (found.ino !== this.#inode || (found.size === 0 && this.#connection))) {
      throw new Error("it was replaced or emptied; move it away, and it will be written again");
    }
    if (found && this.#connection && !(this.#hasWal && isMissing(`${this.#path}-wal`))) {
      return false;
    }
    this[Symbol.dispose]();
    try {
      this.#open(this.#path);
    } finally {
      // Even a failed `#open` may have created the file. Record its inode, so that the next call
      // does not mistake it for a file that somebody else put there.
      this.#inode = statIfPresent(this.#path)?.ino;
    }
    return true;
  }

  /** Deletes every row of every table. */
  clear(): void {
    for (const table of ["hosts", "alerts", "history", "listening"]) {
      this.#run(`DELETE FROM ${table}`);
    }
  }

  *hosts(): Generator<SavedHost> {
    for (const columns of this.#read<HostColumns>("hosts")) {
      const [row, name, state, address, lastSeen, stamp, silenceMs, expected, ...rest] = columns;
      const [timeoutMs, dueBackOrStreak, missedMs] = rest;
      const dueBack = Math.max(0, dueBackOrStreak);
      const streak = state === "down" ? Math.max(0, -dueBackOrStreak) : 0;
      const listing = expected ? LISTED : UNLISTED;
      // deno-fmt-ignore
      yield {
        row, name, state, address, lastSeen, stamp, silenceMs,
        listing, timeoutMs, dueBack, missedMs, streak,
      };
    }
  }

  putHost(row: number, host: Host, silenceMs: number): void {
    const { name, state, address, lastSeen, stamp, timeoutMs, dueBack, missedMs, streak } = host;
    const expected = Number(host.listing !== UNLISTED);
    this.#prepared("REPLACE INTO hosts VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)")
      // deno-fmt-ignore
      .run(
        row,
        name,
        state,
        address,
        lastSeen,
        stamp,
        silenceMs,
        expected,
        timeoutMs,
        state === "down" ? -streak : dueBack,
        missedMs,
      );
  }

  deleteHost(row: number): void {
    this.#run("DELETE FROM hosts WHERE id = ?", row);
  }

  alerts(): Alert[] {
    const rows = this.#read<[number, string]>("alerts");
    return Array.from(rows, ([id, event]) => ({ id, event: JSON.parse(event) }));
  }

  putAlert({ id, event }: Alert): void {
    this.#run("INSERT INTO alerts VALUES (?, ?)", id, JSON.stringify(event));
  }

  *changes(): Generator<Change & { id: number }> {
    for (const columns of this.#read<ChangeColumns>("history")) {
      const [id, event, time, host, address, lastSeen, silentMs, before] = columns;
      yield { id, event, time, host, address, lastSeen, silentMs, before };
    }
  }

  putChange(id: number, { event, time, host, address, lastSeen, silentMs, before }: Change): void {
    this.#prepared("INSERT INTO history VALUES (?, ?, ?, ?, ?, ?, ?, ?)")
      .run(id, event, time, host, address, lastSeen, silentMs, before);
  }

  periods(): ListeningPeriod[] {
    return Array.from(this.#read<number[]>("listening"), ([id, from, to]) => ({ id, from, to }));
  }

  putPeriod({ id, from, to }: ListeningPeriod): void {
    this.#run("REPLACE INTO listening VALUES (?, ?, ?)", id, from, to);
  }

  deleteBefore(log: Log, id: number): void {
    this.#run(`DELETE FROM ${log} WHERE id < ?`, id);
  }

  /** Runs `write` in a transaction, which is rolled back if it throws. */
  transaction(write: () => void): void {
    this.#run("BEGIN");
    try {
      write();
      this.#run("COMMIT");
    } finally {
      if (this.#connection!.database.isTransaction) this.#run("ROLLBACK");
    }
  }

  [Symbol.dispose](): void {
    const connection = this.#connection;
    this.#connection = undefined;
    this.#statements.clear();
    connection?.close();
  }

  #open(path: string): void {
    this.#connection = openDatabase(path);
    this.#hasWal = !isMissing(`${this.#path}-wal`);
  }

  /** Yields every row of `table`, ordered by the id in its first column. */
  *#read<Columns extends unknown[]>(table: Log | "hosts"): Generator<Columns> {
    const select = this.#prepared(`SELECT * FROM ${table} WHERE id > ? ORDER BY id LIMIT ${PAGE}`);
    // Reading rows as arrays is four times as fast as objects. Deno's types lack this method.
    (select as StatementSync & { setReturnArrays(on: boolean): void }).setReturnArrays(true);
    for (let last = -1;;) {
      const page = select.all(last) as unknown as Columns[];
      yield* page;
      if (page.length < PAGE) return;
      last = page.at(-1)![0] as number;
    }
  }

  #run(sql: string, ...values: SQLInputValue[]): void {
    this.#prepared(sql).run(...values);
  }

  #prepared(sql: string): StatementSync {
    let statement = this.#statements.get(sql);
    if (!statement) this.#statements.set(sql, statement = this.#connection!.database.prepare(sql));
    return statement;
  }
}

function statIfPresent(path: string): Deno.FileInfo | undefined {
  try {
    return Deno.statSync(path);
  } catch (error) {
    if (!(error instanceof Deno.errors.NotFound)) throw error;
  }
}
