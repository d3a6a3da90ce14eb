/** The verdict on each host. It does no I/O, and its only time is the clock's. */
import { type Beat, isAhead, MAX_SKEW_MS } from "../protocol/packet.ts";
import { type Change, STATE_AFTER } from "./change.ts";
import type { Clock } from "./clock.ts";
import { Deadlines } from "./deadlines.ts";
import { NONE } from "./name_index.ts";
import { DELISTED, type Host, HostRows, LISTED, type ReadonlyRows, UNLISTED } from "./rows.ts";

/** Why a well-formed beat did not count. */
export type Refusal = "replayed" | "stamp_ahead" | "clock_skew" | "table_full";

export interface TableSettings {
  timeoutMs: number;
  forgetAfterMs: number;
  recover: number;
  maxHosts: number;
}

export interface TableOptions extends TableSettings {
  clock: Clock;
  /** `inOutage` is set if the host was down, and had not come back before this change. */
  onChange(change: Change, row: number, inOutage: boolean): void;
  /** Something has changed that is no verdict, but that a later run has to know. */
  onUpdate(row: number): void;
  onPacket(row: number): void;
  /** A packet has come from another address than the last, which the row still has. */
  onMoved(row: number, to: string): void;
}

/** With a time-out of three periods the third beat is due on the deadline: let it arrive. */
const MAX_GRACE_MS = 250;
/** How many forgotten hosts keep their stamp, so that a recorded beat cannot bring them back. */
const MAX_FORGOTTEN_STAMPS = 10_000;

export class HostTable {
  readonly #options: TableOptions;
  readonly #rows = new HostRows();
  readonly #deadlines = new Deadlines();
  readonly #forgottenStamps = new Map<string, number>();
  #lastClockRead = { wall: NaN, now: 0 };

  constructor(options: TableOptions) {
    this.#options = options;
  }

  get rows(): ReadonlyRows {
    return this.#rows;
  }

  /** Takes back a host of an earlier run, which had been silent for `silenceMs`. Rows rise. */
  restore(row: number, host: Host, silenceMs: number): void {
    this.#rows.restore(row, host);
    this.#rows.silentSince[row] = this.#options.clock.now() - silenceMs;
    this.#schedule(row);
  }

  /**
   * Sets the hosts that have to beat, and are never forgotten or refused. One that is taken off the
   * list leaves with no alarm, unless it beats again. Having no list at all retires only those of
   * which nothing is known but that they were on it.
   */
  expect(names: Iterable<string> | undefined): void {
    const rows = this.#rows;
    for (let row = 0; row < rows.end; row++) {
      if (rows.listing[row] === UNLISTED) continue;
      const stays = !names && rows.lastSeen[row] > 0 && rows.stateOf(row) !== "waiting";
      this.#setListing(row, stays ? UNLISTED : DELISTED);
    }
    for (const name of names ?? []) {
      const row = rows.find(name);
      this.#setListing(row === NONE ? this.#add(name) : row, LISTED);
    }
  }

  /** Applies a packet that came from `address`, or says why not. */
  receive(beat: Beat, address: string): Refusal | undefined {
    const { clock, maxHosts } = this.#options;
    const rows = this.#rows;
    const name = beat.name ?? address;
    const wall = clock.wall();
    let row = rows.find(name);
    if (beat.stamp !== undefined) {
      if (Math.abs(beat.stamp - wall) > MAX_SKEW_MS) return "clock_skew";
      const highest = this.highestStamp(name, row);
      if (beat.stamp <= highest) return isAhead(highest, wall) ? "stamp_ahead" : "replayed";
    }
    const isNew = row === NONE;
    if (isNew) {
      if (beat.leave) return;
      if (rows.size >= maxHosts) return "table_full";
      row = this.#add(name);
    }

    // At 200,000 beats a second, reading the clock for each would show.
    if (wall !== this.#lastClockRead.wall) this.#lastClockRead = { wall, now: clock.now() };
    const { now } = this.#lastClockRead;
    const before = rows.stateOf(row);
    const inOutage = before !== "up" && this.#isInOutage(row);
    const silentSince = now + (beat.away ?? 0) * 1000;
    // An operator can send `away` or `leave` from anywhere, so they do not show that a host lives.
    const isFromHost = (beat.away === undefined && !beat.leave) || isNew ||
      (before === "up" && rows.addresses.equals(row, address));
    if (isFromHost) {
      if (before !== "up") this.#endSilence(row, now, wall);
      rows.lastSeen[row] = wall;
      this.#setAddress(row, address);
    } else {
      this.#continueSilence(row, silentSince, inOutage);
    }
    rows.silentSince[row] = silentSince;
    this.#recordFields(row, beat, wall);

    if (beat.leave && rows.listing[row] === LISTED) this.#change(row, "left", wall, inOutage);
    else if (beat.leave) this.#forget(row, wall, inOutage);
    else if (beat.away !== undefined) this.#change(row, "away", wall, inOutage);
    else if (before === "up" || this.#isRecovering(row)) this.#schedule(row);
    else this.#change(row, before === "waiting" ? "new" : "up", wall, inOutage);
  }

  /** The stamp that the next signed packet of `name` has to exceed. `row` is its row or `NONE`. */
  highestStamp(name: string, row: number): number {
    return row === NONE ? this.#forgottenStamps.get(name) ?? 0 : this.#rows.stamp[row];
  }

  /** Acts on up to `most` deadlines that have passed, and tells whether more have. */
  expire(most: number): boolean {
    const { clock } = this.#options;
    const rows = this.#rows;
    const now = clock.now();
    for (let row = 0, done = 0; (row = this.#deadlines.due(now, row)) !== NONE; done++) {
      if (done === most) return true;
      const shouldForget = rows.stateOf(row) === "down" || rows.listing[row] === DELISTED;
      if (shouldForget) this.#forget(row, clock.wall(), this.#isInOutage(row));
      else this.#change(row, "down", clock.wall(), this.#isInOutage(row));
    }
    return false;
  }

  /** Down, or sent away while it was down, which shows in the silence that it has kept. */
  #isInOutage(row: number): boolean {
    const state = this.#rows.stateOf(row);
    return state === "down" || (state === "away" && this.#rows.missedMs[row] > 0);
  }

  #endSilence(row: number, now: number, wall: number): void {
    const rows = this.#rows;
    const listened = now - rows.silentSince[row];
    if (
      rows.stateOf(row) === "down" && rows.missedMs[row] > 0 &&
      listened <= this.#allowedSilenceMs(row)
    ) {
      rows.streak[row]++;
      return;
    }
    rows.streak[row] = 1;
    // Only the wall clock covers the time between runs, but it may have been set back.
    const lastMs = rows.lastSeen[row] ? Math.max(0, listened, wall - rows.lastSeen[row]) : listened;
    rows.missedMs[row] = Math.abs(rows.missedMs[row]) + lastMs;
  }

  /**
   * Prepares for `silentSince` to move although the host is still silent. `#endSilence` will measure
   * that silence from `lastSeen`, so it has to be carried over only for a host that was never seen.
   */
  #continueSilence(row: number, silentSince: number, inOutage: boolean): void {
    const rows = this.#rows;
    const carriedMs = rows.lastSeen[row] ? 0 : silentSince - rows.silentSince[row];
    const missedMs = Math.abs(rows.missedMs[row]) + carriedMs;
    rows.missedMs[row] = inOutage ? Math.max(missedMs, Number.EPSILON) : -missedMs;
  }

  #setAddress(row: number, address: string): void {
    const { addresses } = this.#rows;
    if (addresses.equals(row, address)) return;
    if (!addresses.equals(row, "")) this.#options.onMoved(row, address);
    addresses.set(row, address);
  }

  #isRecovering(row: number): boolean {
    return this.#rows.stateOf(row) === "down" && this.#rows.streak[row] < this.#options.recover;
  }

  /** Keeps what a packet says beside that its host lives. */
  #recordFields(row: number, beat: Beat, wall: number): void {
    const { onUpdate, onPacket } = this.#options;
    const rows = this.#rows;
    if (beat.stamp !== undefined) rows.stamp[row] = beat.stamp;
    if (beat.away !== undefined) rows.dueBack[row] = wall + beat.away * 1000;
    const timeoutMs = (beat.timeout ?? 0) * 1000;
    // A script that only announces a pause or a departure need not know the time-out.
    const setsTimeout = timeoutMs > 0 || (beat.away === undefined && !beat.leave);
    if (setsTimeout && rows.timeoutMs[row] !== timeoutMs) {
      rows.timeoutMs[row] = timeoutMs;
      onUpdate(row);
    }
    if (rows.listing[row] === DELISTED) this.#setListing(row, UNLISTED);
    onPacket(row);
  }

  #add(name: string): number {
    const row = this.#rows.add(name);
    this.#rows.silentSince[row] = this.#options.clock.now();
    this.#rows.stamp[row] = this.#forgottenStamps.get(name) ?? 0;
    return row;
  }

  #setListing(row: number, listing: number): void {
    const before = this.#rows.listing[row];
    this.#rows.listing[row] = listing;
    this.#schedule(row);
    if (before === UNLISTED || listing === UNLISTED) this.#options.onUpdate(row);
  }

  #allowedSilenceMs(row: number): number {
    const timeoutMs = this.#rows.timeoutMs[row] || this.#options.timeoutMs;
    return timeoutMs + Math.min(timeoutMs / 10, MAX_GRACE_MS);
  }

  #schedule(row: number): void {
    const state = this.#rows.stateOf(row), listing = this.#rows.listing[row];
    let wait = this.#allowedSilenceMs(row);
    if (listing === DELISTED && state !== "up") wait = -Infinity;
    else if (state === "down") wait += listing === LISTED ? Infinity : this.#options.forgetAfterMs;
    this.#deadlines.set(row, this.#rows.silentSince[row] + wait);
  }

  #change(row: number, event: Change["event"], time: number, inOutage: boolean): void {
    const change = this.#describe(row, event, time);
    this.#rows.setState(row, STATE_AFTER[event]);
    this.#rows.streak[row] = 0;
    if (event !== "away" && event !== "down") this.#rows.missedMs[row] = 0;
    this.#schedule(row);
    this.#options.onChange(change, row, inOutage);
  }

  #forget(row: number, time: number, inOutage: boolean): void {
    const change = this.#describe(row, "left", time);
    if (this.#rows.stamp[row] > 0) this.#forgottenStamps.set(change.host, this.#rows.stamp[row]);
    if (this.#forgottenStamps.size > MAX_FORGOTTEN_STAMPS) {
      this.#forgottenStamps.delete(this.#forgottenStamps.keys().next().value!);
    }
    this.#rows.remove(row);
    this.#deadlines.set(row, Infinity);
    this.#options.onChange(change, row, inOutage);
  }

  #describe(row: number, event: Change["event"], time: number): Change {
    const { name, address, lastSeen, missedMs, state } = this.#rows.get(row)!;
    const silentMs = event === "up" ? missedMs : 0;
    return { event, time, host: name, address, lastSeen, silentMs, before: state };
  }
}
