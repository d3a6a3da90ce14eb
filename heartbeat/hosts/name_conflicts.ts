/** Warns about one machine that has two names, and about two machines that share one name. */
import { isIP } from "node:net";
import { NONE } from "./name_index.ts";
import { type Host, LISTED, type ReadonlyRows } from "./rows.ts";

/**
 * The most warnings of each kind. A whole fleet can have the same fault, and would flood the log.
 */
const MAX_WARNINGS = 20;
/** How many rows `findLookalikes` checks in one step, which takes under a millisecond. */
const SLICE = 500;
/** The most names whose address changes are tracked at one time. */
const MAX_TRACKED_NAMES = 1000;
/** How many previous addresses are kept for each tracked name. */
const MAX_ADDRESSES = 8;
/**
 * How many times a name has to return to a previous address before `DuplicateNameDetector` warns. A
 * machine that fails over and back returns once, which is normal, but two machines that share a
 * name keep causing returns. Some rejected beats count as returns too: see
 * `DuplicateNameDetector.moved`.
 */
const RETURNS_BEFORE_WARNING = 3;

/**
 * Returns `web-1` for `web-1.example.com`, and undefined for an IP address or a name with no dot.
 */
function shortName(name: string): string | undefined {
  const dot = name.indexOf(".");
  return dot > 0 && !isIP(name) ? name.slice(0, dot) : undefined;
}

/** Wraps `warn` so that it reports each subject once, and at most `MAX_WARNINGS` subjects. */
function limitWarnings(
  warn: (message: string) => void,
): (subject: string, message: string) => void {
  const warned = new Set<string>();
  return (subject, message) => {
    if (warned.size === MAX_WARNINGS || warned.has(subject)) return;
    warned.add(subject);
    warn(warned.size < MAX_WARNINGS ? message : `${message}. No more of this kind will be logged`);
  };
}

/**
 * Warns when an expected host is down or has never been heard, and a host that is up but not
 * expected seems to be the same machine. The two hosts match if one name is the `shortName` of the
 * other, or if the expected name is the other host's address. They do not match if the expected
 * host was last heard from a different address than the other host. Each call of the generator's
 * `next` checks up to `SLICE` rows.
 */
export function* findLookalikes(
  rows: ReadonlyRows,
  warn: (message: string) => void,
): Generator<void, never> {
  const hint = limitWarnings(warn);
  const isMissing = (row: number): boolean =>
    row !== NONE && rows.listing[row] === LISTED &&
    (rows.lastSeen[row] === 0 || rows.stateOf(row) === "down");
  const isUnlistedAndUp = (row: number): boolean =>
    row !== NONE && rows.listing[row] !== LISTED && rows.stateOf(row) === "up";
  const find = (name?: string): number => name ? rows.find(name) : NONE;

  function pair(missing: number, unlisted: number): void {
    if (!isMissing(missing) || !isUnlistedAndUp(unlisted)) return;
    const [listed, heard] = [rows.get(missing)!, rows.get(unlisted)!];
    if (listed.address !== null && listed.address !== heard.address) return;
    hint(
      listed.name,
      `${listed.name} is expected but silent, and ${heard.name} beats: they look like one ` +
        `machine. If so, list it as ${heard.name}, or give its client --name ${listed.name}`,
    );
  }

  for (;; yield) {
    for (let row = 0; row < rows.end && rows.count("down") + rows.count("waiting") > 0; row++) {
      if (isMissing(row)) {
        pair(row, find(shortName(rows.names.get(row))));
      } else if (isUnlistedAndUp(row)) {
        pair(find(shortName(rows.names.get(row))), row);
        pair(find(rows.addresses.get(row)), row);
      }
      if (row % SLICE === SLICE - 1) yield;
    }
  }
}

interface AddressHistory {
  /** The name's previous addresses, newest first. */
  previous: string[];
  /** How many beats have suggested that two machines share the name. */
  returns: number;
  /** When this history expires. Each call of `moved` for the name postpones this time. */
  until: number;
  /** The highest timestamp among the name's rejected beats. */
  rejectedStamp: number;
}

/** Detects two machines that share a name, from beats that keep alternating between addresses. */
export class DuplicateNameDetector {
  readonly #histories = new Map<string, AddressHistory>();
  readonly #timeoutMs: number;
  readonly #hint: ReturnType<typeof limitWarnings>;

  constructor(timeoutMs: number, warn: (message: string) => void) {
    this.#timeoutMs = timeoutMs;
    this.#hint = limitWarnings(warn);
  }

  /**
   * Records a beat from the address `to`, which is not the host's current address. An accepted beat
   * counts as a return if `to` is one of the name's previous addresses.
   *
   * The monitor rejects a beat as a replay if its timestamp is no later than the host's last
   * accepted one. For such a beat, `rejectedStamp` is its timestamp. A second machine with a slower
   * clock has its beats rejected too, but its timestamps keep rising, whereas a real replay only
   * repeats old ones. So a rejected beat counts as a return if its timestamp is higher than that of
   * every rejected beat already in the name's history. A beat that starts a history never counts.
   */
  moved({ name, address, timeoutMs }: Host, to: string, now: number, rejectedStamp = 0): void {
    const from = address!;
    let history = this.#histories.get(name);
    if (!history && this.#histories.size === MAX_TRACKED_NAMES) return;
    if (!history || history.until < now) {
      this.#histories.set(name, history = { previous: [], returns: 0, until: 0, rejectedStamp });
    }
    history.until = now + (timeoutMs || this.#timeoutMs);
    if (rejectedStamp ? rejectedStamp > history.rejectedStamp : history.previous.includes(to)) {
      history.returns++;
    }
    history.rejectedStamp = Math.max(history.rejectedStamp, rejectedStamp);
    history.previous = [from, ...history.previous.slice(0, MAX_ADDRESSES - 1)];
    if (history.returns < RETURNS_BEFORE_WARNING) return;
    this.#histories.delete(name);
    this.#hint(
      name,
      `${name} keeps alternating between ${from} and ${to}. If these are two machines, ` +
        "each hides the other's death: give each its own --name",
    );
  }

  /** Forgets the names whose history has expired, to make room for other names. */
  prune(now: number): void {
    for (const [name, { until }] of this.#histories) if (until < now) this.#histories.delete(name);
  }
}
