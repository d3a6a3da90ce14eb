/** Opens the SQLite file of `--state`: whose it is, whether it is sound, and its lock. */
import { resolve } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { APPLICATION_ID, migrate, SCHEMA_VERSION } from "./schema.ts";

const IN_USE = "another monitor is using it; stop that one, or choose another file";
const DAMAGED = "it is damaged; restore it, or move it away to start afresh";
/** SQLite's lock belongs to the process, and closing any descriptor of the file would drop it. */
const openPaths = new Set<string>();

/** Opens or creates the file in today's format, and keeps every other process out of it. */
export function openDatabase(path: string): { database: DatabaseSync; close(): void } {
  const fullPath = resolve(path);
  try {
    const database = open(fullPath);
    openPaths.add(fullPath);
    return {
      database,
      close() {
        openPaths.delete(fullPath);
        database.close();
      },
    };
  } catch (cause) {
    let reason = (cause as Error).message;
    if (/is locked/.test(reason)) reason = IN_USE;
    else if (/malformed/.test(reason)) reason = DAMAGED;
    throw new Error(`Cannot use the state file "${path}": ${reason}`, { cause });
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
    migrate(database, version);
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
