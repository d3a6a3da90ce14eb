/**
 * Decides the state of each host. It does no I/O, and reads time only from the `clock` option.
 *
 * Besides ordinary beats, the `Beat` type covers two other packets. An `away` packet announces a
 * pause, which is a time in which no beats are expected from the host. A `leave` packet asks the
 * monitor to forget the host.
 */
import { type Beat, isAhead, MAX_SKEW_MS } from "../protocol/packet.ts";
import { type Change, STATE_AFTER } from "./change.ts";
import type { Clock } from "./clock.ts";
import { Deadlines } from "./deadlines.ts";
import { NONE } from "./name_index.ts";
import { DELISTED, type Host, HostRows, LISTED, type ReadonlyRows, UNLISTED } from "./rows.ts";

/**
 * Why a well-formed beat was rejected. `replayed` means that the beat's timestamp is no later than
 * the host's last accepted timestamp. `stamp_ahead` takes the place of `replayed` when that
 * accepted timestamp is more than a second in the future, which shows that the host's clock was
 * fast.
 */
export type Refusal = "replayed" | "stamp_ahead" | "clock_skew" | "table_full";

export interface TableSettings {
  timeoutMs: number;
  forgetAfterMs: number;
  recover: number;
  maxHosts: number;
}

export interface TableOptions extends TableSettings {
  clock: Clock;
  /** Called for each event. `inOutage` is true if the host had gone down and not yet come back. */
  onChange(change: Change, row: number, inOutage: boolean): void;
  /**
   * Called when a host's own timeout changes, or its `listing` changes to or from `UNLISTED`. These
   * changes have to be saved, but cause no event. A host is `LISTED` if it is on the list given to
   * `expect`, `DELISTED` if it has been taken off that list and is about to be forgotten, and
   * otherwise `UNLISTED`.
   */
  onUpdate(row: number): void;
  /** Called for every accepted packet, except a `leave` for a host that is not in the table. */
  onPacket(row: number): void;
  /**
   * Called when a host that already has an address moves to the address `to`. During the call, the
   * row still has the old address.
   */
  onMoved(row: number, to: string): void;
}

/**
 * The most grace time that is added to a timeout. With a timeout of three beat periods, the third
 * beat is due exactly at the deadline, and without grace it could arrive just too late.
 */
const MAX_GRACE_MS = 250;
/** How many forgotten hosts keep their last timestamp, so that a replay cannot bring them back. */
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

  /**
   * Adds a saved host that had been silent for `silenceMs`. Call it in ascending order of `row`,
   * because the rows that a call skips are taken to be free.
   */
  restore(row: number, host: Host, silenceMs: number): void {
    this.#rows.restore(row, host);
    this.#rows.silentSince[row] = this.#options.clock.now() - silenceMs;
    this.#schedule(row);
  }

  /**
   * Sets the list of expected hosts, which are exempt from `forgetAfterMs` and `maxHosts`. A host
   * that was expected and that the new list omits is forgotten without a `down` event, unless it
   * sends a packet first.
   *
   * If `names` is undefined, there is no list, and the hosts that were expected stay as ordinary
   * hosts, with two exceptions that are forgotten: hosts that are `waiting` (for their first beat,
   * or their first since a `leave`), and hosts that have had neither a beat nor a pause.
   */
  expect(names: Iterable<string> | undefined): void {
    const rows = this.#rows;
    for (let row = 0; row < rows.end; row++) {
      if (rows.listing[row] === UNLISTED) continue;
      // A host is known if it has had a beat or a pause. A pause that is announced before the first
      // beat can leave `lastSeen` at 0, but `#continueSilence` then makes `missedMs` nonzero.
      const isKnown = rows.lastSeen[row] > 0 || rows.missedMs[row] !== 0;
      const stays = !names && isKnown && rows.stateOf(row) !== "waiting";
      this.#setListing(row, stays ? UNLISTED : DELISTED);
    }
    for (const name of names ?? []) {
      const row = rows.find(name);
      this.#setListing(row === NONE ? this.#add(name) : row, LISTED);
    }
  }

  /** Applies a packet from `address`, or returns the reason for rejecting it. */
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

    // Read `clock.now()` at most once a millisecond, because a call for each of 200,000 beats a
    // second costs measurable CPU time.
    if (wall !== this.#lastClockRead.wall) this.#lastClockRead = { wall, now: clock.now() };
    const { now } = this.#lastClockRead;
    const before = rows.stateOf(row);
    const inOutage = before !== "up" && this.#isInOutage(row);
    const silentSince = now + (beat.away ?? 0) * 1000;
    // An operator can send `away` or `leave` for a host from any machine. So such a packet updates
    // `lastSeen` and the address only if the host is new, or if the packet comes from the host's
    // own address while the host is not in an outage. During an outage, only an ordinary beat
    // counts as a sign that the host is back.
    const isBeat = beat.away === undefined && !beat.leave;
    const isFromHost = isBeat || isNew ||
      (!inOutage && (name === address || rows.addresses.equals(row, address)));
    if (isFromHost) {
      if (!isBeat) rows.missedMs[row] = 0;
      else if (before !== "up") this.#endSilence(row, now, wall);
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

  /**
   * Returns the timestamp that the next signed packet of `name` must exceed. `row` is the host's
   * row, or `NONE` if the host is not in the table.
   */
  highestStamp(name: string, row: number): number {
    return row === NONE ? this.#forgottenStamps.get(name) ?? 0 : this.#rows.stamp[row];
  }

  /** Handles up to `most` expired deadlines, and returns whether more remain. */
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

  /**
   * Whether the host is down, or is away in a pause that began while it was down. A positive
   * `missedMs` marks the second case.
   */
  #isInOutage(row: number): boolean {
    const state = this.#rows.stateOf(row);
    return state === "down" || (state === "away" && this.#rows.missedMs[row] > 0);
  }

  /**
   * Handles a beat from a host that is not up, by updating two fields of the host's row. `streak`
   * counts consecutive beats, of which a down host needs `recover` to be up again. `missedMs` is
   * the total silence that the host's next `up` event will report.
   *
   * If the host is down but has begun to beat again, and this beat is on time, the beat extends
   * `streak`. Any other beat starts a new streak, and the silence before that beat is added to
   * `missedMs`.
   */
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
    // Measure the silence with both clocks, and use the longer result. Only the wall clock covers
    // the time when the monitor was not running, but the wall clock may have been set back.
    const lastMs = rows.lastSeen[row] ? Math.max(0, listened, wall - rows.lastSeen[row]) : listened;
    rows.missedMs[row] = Math.abs(rows.missedMs[row]) + lastMs;
  }

  /**
   * Updates `missedMs` for an `away` or `leave` packet that does not update `lastSeen`. Such a
   * packet moves the row's `silentSince` to the given time, although the host is still silent.
   *
   * `#endSilence` later measures the whole silence from `lastSeen`. If `lastSeen` is 0, it can
   * measure only from the new `silentSince`, so in that case the distance by which `silentSince`
   * moves is added to `missedMs` here.
   *
   * `missedMs` is made positive if `inOutage`, and zero or negative otherwise, because
   * `#isInOutage` reads its sign.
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

  /**
   * Stores a packet's timestamp, pause and timeout. A `DELISTED` host becomes `UNLISTED`, so that
   * it is no longer about to be forgotten.
   */
  #recordFields(row: number, beat: Beat, wall: number): void {
    const { onUpdate, onPacket } = this.#options;
    const rows = this.#rows;
    if (beat.stamp !== undefined) rows.stamp[row] = beat.stamp;
    if (beat.away !== undefined) rows.dueBack[row] = wall + beat.away * 1000;
    const timeoutMs = (beat.timeout ?? 0) * 1000;
    // A beat without a timeout restores the monitor's default. An `away` or `leave` packet without
    // a timeout keeps the host's own, so that the script which sends the packet need not repeat it.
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

  /** Sets the deadline at which `expire` will mark the host down, or forget it. */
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
