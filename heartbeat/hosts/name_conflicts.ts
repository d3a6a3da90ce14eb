/** Notices one machine that goes by two names, and two machines that go by one. */
import { isIP } from "node:net";
import { NONE } from "./name_index.ts";
import { type Host, LISTED, type ReadonlyRows } from "./rows.ts";

/** A whole fleet can have the same fault, and a few examples show it. */
const MAX_HINTS = 20;
/** Rows that one step looks at: under a millisecond. */
const SLICE = 500;
/** Names whose moves are followed at one time. */
const MAX_TRACKED_NAMES = 1000;
/** The addresses that are remembered for each of them. */
const MAX_ADDRESSES = 8;
/** A machine that fails over and back returns to an address once. Clones do so at every beat. */
const RETURNS_BEFORE_WARNING = 3;

/** `web-1` for `web-1.example.com`. */
function shortName(name: string): string | undefined {
  const dot = name.indexOf(".");
  return dot > 0 && !isIP(name) ? name.slice(0, dot) : undefined;
}

/** Warns once of each subject, and of only so many. */
function limitWarnings(
  warn: (message: string) => void,
): (subject: string, message: string) => void {
  const warned = new Set<string>();
  return (subject, message) => {
    if (warned.size === MAX_HINTS || warned.has(subject)) return;
    warned.add(subject);
    warn(warned.size < MAX_HINTS ? message : `${message}. No more of this kind will be logged`);
  };
}

/** Pairs expected hosts that are not heard with unexpected ones that are, a slice at each step. */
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
  /** The addresses that it has left, the latest first. */
  previous: string[];
  returns: number;
  until: number;
  /** The latest time that was refused. */
  rejectedStamp: number;
}

/** Watches for a name that keeps going back to an address that it has just left. */
export class DuplicateNameDetector {
  readonly #histories = new Map<string, AddressHistory>();
  readonly #timeoutMs: number;
  readonly #hint: ReturnType<typeof limitWarnings>;

  constructor(timeoutMs: number, warn: (message: string) => void) {
    this.#timeoutMs = timeoutMs;
    this.#hint = limitWarnings(warn);
  }

  /**
   * Takes a beat from another address than the host's. `rejectedStamp` is its time if that was too early.
   * A signing clone with a slower clock sends such times, and unlike a recording's they rise.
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

  /** Makes room, by forgetting the names that have stayed where they are for a time-out. */
  prune(now: number): void {
    for (const [name, { until }] of this.#histories) if (until < now) this.#histories.delete(name);
  }
}
