/**
 * Opens and locks the state file, the SQLite database that the monitor's `--state` flag names,
 * after checking that the file is undamaged and was written by this program.
 */
import { existsSync } from "node:fs";
import { dirname, resolve } from "node:path";
import { DatabaseSync } from "node:sqlite";
import { APPLICATION_ID, migrate, SCHEMA_VERSION } from "./schema.ts";

const IN_USE = "another monitor is using it, or a backup is being made; stop that one, or " +
  "choose another file";
const DAMAGED = "it is damaged; restore it, or move it away to start afresh";
const DAMAGE_ERRORS = /malformed|not a database/;
const NO_FOLDER = "its folder does not exist; create the folder first";
/**
 * The state files that this process has open, which it must not open again. POSIX locks belong to
 * the process, so closing a second descriptor of the same file would release SQLite's lock.
 */
const openPaths = new Set<string>();

/**
 * Opens or creates the state file, and migrates it to the current format. While the file is open,
 * another monitor cannot open it. Other programs can still read it, unless it was opened on a full
 * disk (see `open`).
 */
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

/**
 * Throws if the file is unfit to be a state file, for example because it is damaged or belongs to
 * another program. The check changes no data, and does not fail just because a running monitor has
 * the file open.
 */
export function checkDatabase(path: string): void {
  const fullPath = resolve(path);
  try {
    const hasData = checkHeader(fullPath, { create: false });
    if (hasData && isDamaged(fullPath)) throw new Error(DAMAGED);
  } catch (cause) {
    throw cannotUse(path, cause);
  }
}

function isDamaged(path: string): boolean {
  // SQLite creates the `-wal` and `-shm` files even to read, and only a writable connection removes
  // them when it closes. But a writable connection would also merge an existing `-wal` file into
  // the database, so the connection is writable only if there is no `-wal` file.
  const database = new DatabaseSync(path, { readOnly: !isMissing(`${path}-wal`) });
  try {
    return !passesQuickCheck(database);
  } catch (error) {
    // The check can throw because of damage, but also because of a lock or a full disk. Those two
    // do not mean that the file is damaged, and are not reported.
    return DAMAGE_ERRORS.test((error as Error).message);
  } finally {
    database.close();
  }
}

function passesQuickCheck(database: DatabaseSync): boolean {
  return database.prepare("PRAGMA quick_check(1)").get()!.quick_check === "ok";
}

function cannotUse(path: string, cause: unknown): Error {
  let reason = (cause as Error).message;
  if (/is locked/.test(reason)) reason = IN_USE;
  else if (DAMAGE_ERRORS.test(reason)) reason = DAMAGED;
  return new Error(`Cannot use the state file "${path}": ${reason}`, { cause });
}

function open(path: string): DatabaseSync {
  if (openPaths.has(path)) throw new Error(IN_USE);
  checkHeader(path, { create: true });
  try {
    return connect(path, "NORMAL");
  } catch (error) {
    // Sharing the file with readers needs a `-shm` file, which cannot be created on a full disk.
    // SQLite reports that as an I/O error. The EXCLUSIVE mode needs no such file, so try that mode.
    if (!/disk I\/O error/.test((error as Error).message)) throw error;
    return connect(path, "EXCLUSIVE");
  }
}

/**
 * Opens the database and locks out other monitors. In WAL mode, every connection holds a shared
 * lock until it closes. So briefly taking an exclusive lock proves that no other monitor has the
 * file open. This connection's shared lock then makes the same test fail for any later monitor.
 */
function connect(path: string, lockingMode: "NORMAL" | "EXCLUSIVE"): DatabaseSync {
  const database = new DatabaseSync(path);
  // A new `locking_mode` takes effect at the next read, which the SELECT provides. The mode that is
  // in effect when the WAL is first read decides whether other processes can share the database.
  const applyMode = `PRAGMA locking_mode = ${lockingMode}; SELECT 1 FROM sqlite_schema`;
  const lockExclusively = `${applyMode}; PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE`;
  try {
    database.exec(lockExclusively);
    const version = database.prepare("PRAGMA user_version").get()!.user_version as number;
    checkVersion(version);
    if (!passesQuickCheck(database)) throw new Error(DAMAGED);
    migrate(database, version);
    // Switch to WAL after creating the schema, so that `checkHeader` finds the application id in
    // the main file. With WAL, a commit survives a crash of the process without waiting for fsync.
    database.exec(`COMMIT; ${applyMode}; PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL`);
    // Lock again, because a file that was not yet in WAL mode was unlocked after the COMMIT.
    database.exec(`${lockExclusively}; COMMIT; ${applyMode}`);
    return database;
  } catch (error) {
    database.close();
    throw error;
  }
}

/**
 * Throws if the file belongs to another program or has a newer format, or if its folder is missing.
 * Otherwise returns whether the file has any content. With `create`, a missing file is created
 * empty. The header is read without SQLite, because SQLite can modify a file by opening it.
 */
function checkHeader(path: string, { create }: { create: boolean }): boolean {
  const header = new Uint8Array(100);
  try {
    using file = Deno.openSync(path, { read: true, write: true, create, mode: 0o600 });
    if (file.readSync(header) === null) return false;
  } catch (error) {
    if (!(error instanceof Deno.errors.NotFound)) throw error;
    if (create || isMissing(dirname(path))) throw new Error(NO_FOLDER);
    return false;
  }
  // SQLite's header has `application_id` at byte 68, and `user_version` at byte 60.
  const fields = new DataView(header.buffer);
  if (fields.getUint32(68) !== APPLICATION_ID) {
    throw new Error("it was not written by this monitor; choose another file");
  }
  checkVersion(fields.getUint32(60));
  return true;
}

/**
 * Whether `path` is known not to exist. Without read permission for `path`, it returns false rather
 * than prompt or throw: the monitor may have permission for the state file alone, and none for that
 * file's folder or its `-wal` file.
 */
export function isMissing(path: string): boolean {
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
