/**
 * The monitor's logic, without sockets or timers, so that tests can drive it. It connects the host
 * table to the state file and the notifier. As long as the state file can be written, each host
 * event is saved before it is passed to `onEvent`.
 */
import type { WebhookSettings } from "../alerts/alert_options.ts";
import { type DownHosts, Notifier } from "../alerts/notifier.ts";
import type { LogStatus } from "../cli/output.ts";
import { type Change, eventOf, isoTime } from "../hosts/change.ts";
import type { Clock } from "../hosts/clock.ts";
import type { HostEvent, MonitorEvent } from "../hosts/events.ts";
import { LossAwareClock, type Sample } from "../hosts/loss_aware_clock.ts";
import { History } from "../hosts/history.ts";
import { DuplicateNameDetector, findLookalikes } from "../hosts/name_conflicts.ts";
import type { ReadonlyRows } from "../hosts/rows.ts";
import { HostTable, type TableSettings } from "../hosts/table.ts";
import type { Beat, PacketFault } from "../protocol/packet.ts";
import { Autosave } from "../storage/autosave.ts";
import type { StateFile } from "../storage/state_file.ts";
import { type Rejection, Rejections } from "./rejections.ts";
import { WriteFailureNotifier } from "./write_failure_notifier.ts";

export interface CheckerOptions extends TableSettings {
  clock: Clock;
  checkPeriodMs: number;
  /**
   * The names of the expected hosts, in the form that `canonicalName` gives them. A host that an
   * earlier run expected, and that this list omits, is forgotten unless it beats again. If the list
   * is `undefined`, the hosts that an earlier run expected stay as ordinary hosts, apart from the
   * exceptions that `HostTable.expect` describes.
   */
  expected?: Iterable<string>;
  file?: StateFile;
  webhook?: WebhookSettings;
  /**
   * Whether the command-line program's log can be written, and how many lines the log has dropped.
   * This option is absent when another program embeds the monitor.
   */
  log?: LogStatus;
  /** Returns advice on how the operator can reduce packet loss. */
  remedy?(): string;
  onEvent(event: MonitorEvent): void;
  onWarning(message: string): void;
}

/**
 * Limits two kinds of work. One call of `check` handles at most this many hosts whose deadline has
 * passed, for example because they fell silent. And `receive` calls `#flush` once this many events
 * are unreported, or this many hosts are unsaved. No packets are read during either kind of work,
 * so the number is low: with many hosts, the socket's receive buffer may hold only about 10 ms of
 * beats.
 */
const BATCH = 100;

export class Checker implements AsyncDisposable {
  readonly clock: Clock;
  readonly lossClock: LossAwareClock;
  readonly history = new History();
  readonly notifier?: Notifier;
  readonly rejections: Rejections;
  readonly counts = { beats: 0, saveFailures: 0 };
  readonly log: LogStatus;
  saveFailure?: string;
  readonly #options: Omit<CheckerOptions, "expected">;
  readonly #table: HostTable;
  readonly #autosave?: Autosave;
  readonly #duplicateNames: DuplicateNameDetector;
  readonly #writeFailures = new WriteFailureNotifier(this, (text) => this.notifier?.notice(text));
  #lookalikes?: Generator<void, never>;
  #unreported: HostEvent[] = [];
  #nextReport: number;

  constructor({ expected, ...options }: CheckerOptions) {
    const { clock, timeoutMs, file, webhook, onWarning } = this.#options = options;
    this.clock = clock;
    this.log = options.log ?? { dropped: 0 };
    this.lossClock = new LossAwareClock({ clock, timeoutMs, onNotice: this.#onNotice });
    this.rejections = new Rejections(onWarning);
    this.#duplicateNames = new DuplicateNameDetector(timeoutMs, onWarning);
    const table = this.#table = new HostTable({
      ...options,
      clock: this.lossClock,
      onChange: this.#onChange,
      onUpdate: (row) => this.#autosave?.changed(row),
      onPacket: (row) => this.#autosave?.received(row),
      onMoved: (row, to) => this.#duplicateNames.moved(table.rows.get(row)!, to, clock.now()),
    });
    const { history, lossClock } = this;
    this.#autosave = file &&
      new Autosave({ file, table, history, clock: lossClock, timeoutMs, onWarning });
    const backlog = this.#autosave?.load() ?? [];
    const downHosts = (most: number): DownHosts => listDown(table.rows, most);
    this.notifier = webhook &&
      new Notifier({ ...webhook, timeoutMs, backlog, onWarning, clock, downHosts });
    this.#nextReport = clock.now() + options.checkPeriodMs;
    this.expect(expected);
  }

  get rows(): ReadonlyRows {
    return this.#table.rows;
  }

  /**
   * The sender and cause from `rejections.sinceLastBeat` if every beat seems to be rejected, and
   * otherwise undefined. While some host is up, the rejections have to span half a timeout with no
   * beat accepted, so that one stray packet on a quiet network does not count.
   */
  get allRejected(): { address: string; cause: string } | undefined {
    const rejected = this.rejections.sinceLastBeat;
    const hasLasted = rejected && rejected.spanMs >= this.#options.timeoutMs / 2;
    return hasLasted || this.rows.count("up") === 0 ? rejected : undefined;
  }

  /**
   * Replaces the list of expected hosts. Later calls of `check` forget the hosts that were removed
   * from the list, unless they beat again. `undefined` has the same effect as it has in
   * `CheckerOptions.expected`.
   */
  expect(names: Iterable<string> | undefined): void {
    this.#table.expect(names);
    if (names) this.#lookalikes ??= findLookalikes(this.rows, this.#options.onWarning);
    if (!this.saveFailure) this.#save();
  }

  /** Handles the result of `decodePacket` for a packet from `address`. */
  receive(beat: Beat | PacketFault, address: string): void {
    const rejection = typeof beat === "string" ? beat : this.#table.receive(beat, address);
    if (rejection === "replayed" || rejection === "stamp_ahead") {
      return this.#rejectReplay(rejection, beat as Required<Beat>, address);
    }
    if (rejection) return this.rejections.add({ kind: rejection, address });
    this.counts.beats++;
    const unsaved = this.saveFailure ? 0 : this.#autosave?.backlog ?? 0;
    if (Math.max(this.#unreported.length, unsaved) >= BATCH) this.#flush();
  }

  /**
   * Does a bounded amount of the periodic work, and returns whether more is already due. `sample`
   * is the packet loss since the last call.
   */
  check(sample: Sample = { lost: 0, total: 0 }): boolean {
    this.history.listening(this.clock.wall());
    this.lossClock.update(sample, this.rows.size);
    this.rejections.check(this.counts.beats, this.clock.now());
    const more = this.#table.expire(BATCH);
    if (!more) this.#autosave?.sweep();
    this.#flush();
    this.#writeFailures.check();
    if (!more) this.#lookalikes?.next();
    if (!more && this.clock.now() >= this.#nextReport) this.#report();
    return more;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#flush();
    await this.notifier?.[Symbol.asyncDispose]();
    this.#save({ everything: true });
    const lost = this.#autosave && !this.saveFailure ? 0 : this.notifier?.queue.length;
    if (lost) this.#options.onWarning(`Stopping with ${lost} alerts neither delivered nor saved`);
  }

  readonly #onChange = (change: Change, row: number, inOutage: boolean): void => {
    const event = eventOf(change);
    this.#unreported.push(event);
    this.history.add(change);
    this.#autosave?.changed(row);
    // The webhook gets each `down` event, and each later change of that host's state, up to and
    // including the change that ends the outage.
    const isStateChange = change.event !== change.before;
    if (change.event === "down" || (inOutage && isStateChange)) this.notifier?.add(event);
  };

  readonly #onNotice = (text: string, losing: boolean): void => {
    const { remedy, onWarning } = this.#options;
    onWarning(losing && remedy ? `${text}. To hear more, ${remedy()}` : text);
    this.notifier?.notice(`${text}.`);
  };

  #rejectReplay(kind: Rejection, { name, stamp }: Required<Beat>, address: string): void {
    const row = this.rows.find(name);
    const host = this.rows.get(row);
    if (host?.address && host.address !== address) {
      this.#duplicateNames.moved(host, address, this.clock.now(), stamp);
    }
    const lag = { host: name, ms: this.#table.highestStamp(name, row) - stamp };
    this.rejections.add({ kind, address, lag });
  }

  /** Saves the pending changes, and then passes the pending events to `onEvent`. */
  #flush(): void {
    // After a failed save, the next attempt is left to `#report` or to disposal, so that a broken
    // disk does not slow monitoring.
    if (!this.saveFailure) this.#save();
    if (this.#unreported.length === 0) return;
    const events = this.#unreported;
    this.#unreported = [];
    for (const event of events) this.#options.onEvent(event);
  }

  #save(what?: { everything: boolean }): void {
    try {
      this.#autosave?.save(this.notifier?.queue, what);
      if (this.saveFailure) this.#options.onWarning("The state file is being written again");
      this.saveFailure = undefined;
    } catch (error) {
      this.counts.saveFailures++;
      this.saveFailure = (error as Error).message;
      this.#options.onWarning(`Cannot write the state file: ${this.saveFailure}`);
    }
  }

  #report(): void {
    const { checkPeriodMs, onEvent } = this.#options;
    const { rows, clock } = this;
    this.#nextReport = Math.max(this.#nextReport + checkPeriodMs, clock.now());
    if (this.saveFailure) this.#save();
    onEvent({
      event: "report",
      time: new Date(clock.wall()).toISOString(),
      alive: rows.count("up"),
      silent: rows.inState("down").map((row) => rows.names.get(row)),
    });
    this.rejections.report();
    this.#writeFailures.report();
    this.#duplicateNames.prune(clock.now());
  }
}

function listDown(rows: ReadonlyRows, most: number): DownHosts {
  const hosts = rows.inState("down", most)
    .map((row) => ({ host: rows.names.get(row), lastSeen: isoTime(rows.lastSeen[row]) }));
  return { total: rows.count("down"), hosts };
}
