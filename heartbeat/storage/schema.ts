/**
 * The schema of the state file, the SQLite database in which the heartbeat monitor keeps its hosts
 * across restarts. It is written as the migrations from an empty file to the current format.
 */
import type { DatabaseSync } from "node:sqlite";

/** "PyHB" in ASCII. SQLite stores it in the header, to identify the program that owns the file. */
export const APPLICATION_ID = 0x50794842;

const FORMAT_1 = `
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
  PRAGMA application_id = ${APPLICATION_ID};`;

/**
 * In format 2, a host's id is also its index in the monitor's in-memory arrays, so the ids are
 * renumbered from 0. Names lose a trailing dot. If two hosts then have the same name, the one seen
 * last is kept. It gets the higher `stamp` of the two, which is the timestamp that a signed packet
 * must exceed, so that neither host's packets can be replayed. Two of the new columns are inferred
 * from the old ones: `expected`, which says whether the host is on the user's list of hosts that
 * should send heartbeats, and `due_back`, the time at which a host that is away should return.
 */
const FORMAT_2 = `
  ALTER TABLE hosts RENAME TO old;
  UPDATE old SET name = rtrim(name, '.') WHERE name GLOB '*[^.].';
  CREATE INDEX old_names ON old (name, last_seen DESC, id, stamp);
  CREATE TABLE hosts (
    id INTEGER PRIMARY KEY CHECK (id BETWEEN 0 AND 100000000),
    name TEXT NOT NULL,
    -- With IN, SQLite would build a table for each write, and take twice as long.
    state TEXT NOT NULL
      CHECK (state = 'up' OR state = 'down' OR state = 'away' OR state = 'waiting'),
    address TEXT,
    last_seen INTEGER NOT NULL,
    stamp INTEGER NOT NULL,
    silence_ms REAL NOT NULL,
    expected INTEGER NOT NULL,
    timeout_ms REAL NOT NULL,
    due_back REAL NOT NULL,
    missed_ms REAL NOT NULL
  ) STRICT;
  INSERT INTO hosts
    SELECT
      row_number() OVER (ORDER BY id) - 1, name, state, address, last_seen,
      (SELECT max(stamp) FROM old WHERE name = host.name),
      silence_ms,
      last_seen = 0 OR state = 'waiting',
      0,
      iif(state = 'away', (SELECT max(last_seen) FROM old) - silence_ms, 0),
      0
    FROM old AS host
    WHERE id = (SELECT id FROM old WHERE name = host.name ORDER BY last_seen DESC, id LIMIT 1);
  DROP TABLE old;
  CREATE TABLE history (
    id INTEGER PRIMARY KEY,
    event TEXT NOT NULL,
    time INTEGER NOT NULL,
    host TEXT NOT NULL,
    address TEXT,
    last_seen INTEGER NOT NULL,
    silent_ms REAL NOT NULL,
    state_before TEXT NOT NULL
  ) STRICT;
  CREATE TABLE listening (
    id INTEGER PRIMARY KEY,
    from_time INTEGER NOT NULL,
    to_time INTEGER NOT NULL
  ) STRICT;`;

/** Append a step for a new format. Never edit an old step, because existing files depend on it. */
const STEPS = [FORMAT_1, FORMAT_2];
export const SCHEMA_VERSION = STEPS.length;

/**
 * Migrates a file from `version` to the current format. Call it inside a transaction, so that a
 * failure cannot leave the file half migrated.
 */
export function migrate(database: DatabaseSync, version: number): void {
  if (version === SCHEMA_VERSION) return;
  for (const step of STEPS.slice(version)) database.exec(step);
  database.exec(`PRAGMA user_version = ${SCHEMA_VERSION}`);
}
