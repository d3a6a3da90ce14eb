/** Opens the SQLite file of `--state`: whose it is, whether it is sound, and its lock. */
import { existsSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { APPLICATION_ID, migrate, SCHEMA_VERSION } from "./schema.ts";

const IN_USE = "another monitor is using it, or a backup is being made; stop that one, or " +
  "choose another file";
const DAMAGED = "it is damaged; restore it, or move it away to start afresh";
const NO_FOLDER = "its folder does not exist; create the folder first";
/** SQLite's lock belongs to the process, and closing any descriptor of the file would drop it. */
const openPaths = new Set<string>();

/** Opens or creates the file in today's format. Others can read it, but no monitor can open it. */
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
    throw cannotUse(path, cause);
  }
}

/** Throws for what can be known without a write or a lock, so beside a running monitor too. */
export function checkDatabase(path: string): void {
  try {
    checkHeader(resolve(path), { create: false });
  } catch (cause) {
    throw cannotUse(path, cause);
  }
}

function cannotUse(path: string, cause: unknown): Error {
  let reason = (cause as Error).message;
  if (/is locked/.test(reason)) reason = IN_USE;
  else if (/malformed/.test(reason)) reason = DAMAGED;
  return new Error(`Cannot use the state file "${path}": ${reason}`, { cause });
}

function open(path: string): DatabaseSync {
  if (openPaths.has(path)) throw new Error(IN_USE);
  checkHeader(path, { create: true });
  try {
    return connect(path, "NORMAL");
  } catch (error) {
    // Readers need a file of shared memory, for which a full disk has no room.
    if (!/disk I\/O error/.test((error as Error).message)) throw error;
    return connect(path, "EXCLUSIVE");
  }
}

/**
 * With a write-ahead log, each connection holds a shared lock until it closes. So an exclusive one,
 * taken for a moment, shows that there is no other monitor, and the shared one keeps the next out.
 */
function connect(path: string, lockingMode: "NORMAL" | "EXCLUSIVE"): DatabaseSync {
  const database = new DatabaseSync(path);
  // A mode takes effect at the next read. The log's first read decides whether it can be shared.
  const settle = `PRAGMA locking_mode = ${lockingMode}; SELECT 1 FROM sqlite_schema`;
  const claim = `${settle}; PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE`;
  try {
    database.exec(claim);
    const version = database.prepare("PRAGMA user_version").get()!.user_version as number;
    checkVersion(version);
    if (database.prepare("PRAGMA quick_check(1)").get()!.quick_check !== "ok") {
      throw new Error(DAMAGED);
    }
    migrate(database, version);
    // The log comes after the schema, so that the header of the file itself says whose it is.
    // With it, a commit survives the process without waiting for the disk.
    database.exec(`COMMIT; ${settle}; PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL`);
    // A file that had no log yet has just been without a lock.
    database.exec(`${claim}; COMMIT; ${settle}`);
    return database;
  } catch (error) {
    database.close();
    throw error;
  }
}

/** SQLite may repair a file merely by opening it, so a stranger's is turned away before that. */
function checkHeader(path: string, { create }: { create: boolean }): void {
  const header = new Uint8Array(100);
  try {
    using file = Deno.openSync(path, { read: true, write: true, create, mode: 0o600 });
    if (file.readSync(header) === null) return;
  } catch (error) {
    if (!(error instanceof Deno.errors.NotFound)) throw error;
    if (create || isMissing(dirname(path))) throw new Error(NO_FOLDER);
    return;
  }
  const fields = new DataView(header.buffer);
  if (fields.getUint32(68) !== APPLICATION_ID) {
    throw new Error("it was not written by this monitor; choose another file");
  }
  checkVersion(fields.getUint32(60));
}

/** A monitor needs no permission for the folder, and without one cannot tell. */
function isMissing(path: string): boolean {
  return Deno.permissions.querySync({ name: "read", path }).state === "granted" &&
    !existsSync(path);
}

function checkVersion(version: number): void {
  if (version <= SCHEMA_VERSION) return;
  throw new Error(
    `it has schema version ${version}, and this release reads up to ${SCHEMA_VERSION}; ` +
      "upgrade, or choose another file",
  );
}
