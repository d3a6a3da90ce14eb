/** The SQLite file of `--state`: its schema, its lock, and its rows. */
import { resolve } from "node:path";
import { DatabaseSync, type StatementSync } from "node:sqlite";
import type { Alert } from "../alerts/notifier.ts";
import type { HostRecord } from "../hosts/table.ts";

/** "PyHB", in the field that SQLite keeps for telling whose file it is. */
const APPLICATION_ID = 0x50794842;
/** Raise it with a migration: every earlier version has to open. */
const SCHEMA_VERSION = 1;
const SCHEMA = `
  CREATE TABLE hosts (
    id INTEGER PRIMARY KEY,
    name TEXT NOT NULL,
    state TEXT NOT NULL CHECK (state IN ('down', 'waiting', 'away', 'up')),
    address TEXT,
    last_seen INTEGER NOT NULL,
    stamp INTEGER NOT NULL,
    silence_ms REAL NOT NULL
  ) STRICT;
  CREATE TABLE alerts (id INTEGER PRIMARY KEY, event TEXT NOT NULL) STRICT;
  PRAGMA application_id = ${APPLICATION_ID};
  PRAGMA user_version = ${SCHEMA_VERSION};`;

const IN_USE = "another monitor is using it; stop that one, or choose another file";
const DAMAGED = "it is damaged; restore it, or move it away to start afresh";
/** SQLite's lock belongs to the process, and closing any descriptor of the file would drop it. */
const openPaths = new Set<string>();

export type SavedHost = HostRecord & { silenceMs: number };

export class StateFile implements Disposable {
  readonly #path: string;
  readonly #database: DatabaseSync;
  readonly #putHost: StatementSync;
  readonly #deleteHost: StatementSync;
  readonly #putAlert: StatementSync;
  readonly #deleteAlerts: StatementSync;

  /** Opens or creates the file, and keeps every other process out of it. */
  constructor(path: string) {
    this.#path = resolve(path);
    try {
      this.#database = open(this.#path);
    } catch (cause) {
      const { message } = cause as Error;
      const reason = /is locked/.test(message)
        ? IN_USE
        : /malformed/.test(message)
        ? DAMAGED
        : message;
      throw new Error(`Cannot use the state file "${path}": ${reason}`, { cause });
    }
    openPaths.add(this.#path);
    this.#putHost = this.#database.prepare("REPLACE INTO hosts VALUES (?, ?, ?, ?, ?, ?, ?)");
    this.#deleteHost = this.#database.prepare("DELETE FROM hosts WHERE id = ?");
    this.#putAlert = this.#database.prepare("INSERT INTO alerts VALUES (?, ?)");
    this.#deleteAlerts = this.#database.prepare("DELETE FROM alerts WHERE id < ?");
  }

  hosts(): Iterable<SavedHost> {
    return this.#database.prepare(
      `SELECT id, name, state, address, last_seen AS lastSeen, stamp, silence_ms AS silenceMs
       FROM hosts ORDER BY id`,
    ).iterate() as Iterable<unknown> as Iterable<SavedHost>;
  }

  alerts(): Alert[] {
    return this.#database.prepare("SELECT id, event FROM alerts ORDER BY id").all()
      .map((row) => ({ id: row.id as number, event: JSON.parse(row.event as string) }));
  }

  putHost({ id, name, state, address, lastSeen, stamp }: HostRecord, silenceMs: number): void {
    this.#putHost.run(id, name, state, address, lastSeen, stamp, silenceMs);
  }

  deleteHost(id: number): void {
    this.#deleteHost.run(id);
  }

  putAlert({ id, event }: Alert): void {
    this.#putAlert.run(id, JSON.stringify(event));
  }

  deleteAlertsBefore(id: number): void {
    this.#deleteAlerts.run(id);
  }

  /** Makes all the writes of `write`, or none. */
  transaction(write: () => void): void {
    this.#database.exec("BEGIN");
    try {
      write();
      this.#database.exec("COMMIT");
    } finally {
      if (this.#database.isTransaction) this.#database.exec("ROLLBACK");
    }
  }

  [Symbol.dispose](): void {
    openPaths.delete(this.#path);
    this.#database.close();
  }
}

function open(path: string): DatabaseSync {
  if (openPaths.has(path)) throw new Error(IN_USE);
  checkHeader(path);
  const database = new DatabaseSync(path);
  try {
    database.exec("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE");
    const version = database.prepare("PRAGMA user_version").get()!.user_version as number;
    checkVersion(version);
    if (database.prepare("PRAGMA quick_check(1)").get()!.quick_check !== "ok") {
      throw new Error(DAMAGED);
    }
    if (version === 0) database.exec(SCHEMA);
    // The log comes after the schema, so that the header of the file itself says whose it is.
    // With it, a commit survives the process without waiting for the disk.
    database.exec("COMMIT; PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL");
    return database;
  } catch (error) {
    database.close();
    throw error;
  }
}

/** SQLite may repair a file merely by opening it, so a stranger's is turned away before that. */
function checkHeader(path: string): void {
  const header = new Uint8Array(100);
  try {
    using file = Deno.openSync(path, { read: true, write: true, create: true, mode: 0o600 });
    if (file.readSync(header) === null) return;
  } catch (error) {
    if (!(error instanceof Deno.errors.NotFound)) throw error;
    throw new Error("its folder does not exist; create the folder first");
  }
  const fields = new DataView(header.buffer);
  if (fields.getUint32(68) !== APPLICATION_ID) {
    throw new Error("it was not written by this monitor; choose another file");
  }
  checkVersion(fields.getUint32(60));
}

function checkVersion(version: number): void {
  if (version <= SCHEMA_VERSION) return;
  throw new Error(
    `it has schema version ${version}, and this release reads up to ${SCHEMA_VERSION}; ` +
      "upgrade, or choose another file",
  );
}
