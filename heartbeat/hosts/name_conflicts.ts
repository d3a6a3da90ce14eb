/** Warns about one machine that has two names, and about two machines that share one name. */
import { isIP } from "node:net";
import { NONE } from "./name_index.ts";
import { type Host, LISTED, type ReadonlyRows } from "./rows.ts";

/**
 * Warnings of each kind are limited to this many, because a whole fleet can have the same fault.
 */
const MAX_HINTS = 20;
/** How many rows `findLookalikes` checks in one step, which takes under a millisecond. */
const SLICE = 500;
/** The most names whose address changes are tracked at one time. */
const MAX_TRACKED_NAMES = 1000;
/** How many previous addresses are kept for each tracked name. */
const MAX_ADDRESSES = 8;
/**
 * A machine that fails over and back returns to an old address once, which is normal. Two machines
 * with one name do so at every beat.
 */
const RETURNS_BEFORE_WARNING = 3;

/**
 * Returns `web-1` for `web-1.example.com`, and undefined for an IP address or a name with no dot.
 */
function shortName(name: string): string | undefined {
  const dot = name.indexOf(".");
  return dot > 0 && !isIP(name) ? name.slice(0, dot) : undefined;
}

/** Wraps `warn` so that it reports each subject once, and at most `MAX_HINTS` subjects. */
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

/**
 * Warns when a silent expected host looks like an unlisted host that is up, by its short name or
 * its address. Each call of `next` checks one slice of the rows.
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
  returns: number;
  until: number;
  /** The highest timestamp among the name's rejected beats. */
  rejectedStamp: number;
}

/** Detects two machines with one name, because their beats keep alternating between addresses. */
export class DuplicateNameDetector {
  readonly #histories = new Map<string, AddressHistory>();
  readonly #timeoutMs: number;
  readonly #hint: ReturnType<typeof limitWarnings>;

  constructor(timeoutMs: number, warn: (message: string) => void) {
    this.#timeoutMs = timeoutMs;
    this.#hint = limitWarnings(warn);
  }

  /**
   * Records a beat from `to`, which is not the host's current address. If the beat was rejected as
   * a replay, `rejectedStamp` is its timestamp. Rejected timestamps that keep rising come from a
   * second machine with a slower clock, because a real replay repeats old ones.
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

  /** Forgets the names that have kept their address for a timeout, to make room for others. */
  prune(now: number): void {
    for (const [name, { until }] of this.#histories) if (until < now) this.#histories.delete(name);
  }
}
