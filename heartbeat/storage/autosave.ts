/**
 * Decides what goes into the state file, and when.
 *
 * A verdict is saved at once, with its alert. A timely beat is not: a host that beats on time
 * stands in the file with no silence, which stays true. A sweep, a slice at a time, writes down the
 * silence of the others, so that it adds up across runs, and now and then refreshes every row.
 */
import type { Clock } from "../hosts/clock.ts";
import type { Alert } from "../alerts/notifier.ts";
import type { StateFile } from "./state_file.ts";
import type { Host, HostTable } from "../hosts/table.ts";

/** Hosts that one slice looks at, and those that it may write: about a millisecond of each. */
const SLICE_HOSTS = 4000;
const SLICE_WRITES = 200;
/** The longest rest between sweeps, and so the most silence that a crash loses in a small fleet. */
const MAX_REST_MS = 1000;
/** A large fleet is refreshed less often: a thousand rows a second on average. */
const REFRESH_MS_PER_HOST = 1;

export class Autosave {
  readonly #file: StateFile;
  readonly #table: HostTable;
  readonly #clock: Clock;
  readonly #timeoutMs: number;
  /** Hosts whose row is out of date: at most those in the table and those in the file. */
  readonly #unsaved = new Set<Host>();
  /** Hosts whose row holds a silence, which their next beat has to clear. */
  readonly #savedAsQuiet = new Set<Host>();
  readonly #sweep = this.#sweepForever();
  /** No host with a higher id has a row. */
  #highestSaved = 0;
  /** The ids of the alerts in the file, both ends included. */
  #savedAlerts = { first: Infinity, last: 0 };

  constructor(file: StateFile, table: HostTable, clock: Clock, timeoutMs: number) {
    this.#file = file;
    this.#table = table;
    this.#clock = clock;
    this.#timeoutMs = timeoutMs;
  }

  get backlog(): number {
    return this.#unsaved.size;
  }

  /** Fills the table from the file, and gives the alerts that were not delivered. */
  load(expected: ReadonlySet<string>): Alert[] {
    const obsolete: number[] = [];
    for (const saved of this.#file.hosts()) {
      this.#highestSaved = saved.id;
      const wasOnlyExpected = saved.lastSeen === 0 || saved.state === "waiting";
      if (wasOnlyExpected && !expected.has(saved.name)) {
        obsolete.push(saved.id);
      } else {
        const host = this.#table.restore(saved, saved.silenceMs);
        if (saved.silenceMs !== 0) this.#savedAsQuiet.add(host);
      }
    }
    this.#file.transaction(() => obsolete.forEach((id) => this.#file.deleteHost(id)));
    const alerts = this.#file.alerts();
    this.#savedAlerts = { first: alerts[0]?.id ?? Infinity, last: alerts.at(-1)?.id ?? 0 };
    return alerts;
  }

  changed(host: Host): void {
    if (host.id <= this.#highestSaved || this.#isKnown(host)) {
      this.#unsaved.add(host);
    } else {
      // While the disk fails, hosts that come and go must not pile up.
      this.#unsaved.delete(host);
      this.#savedAsQuiet.delete(host);
    }
  }

  heard(host: Host): void {
    if (this.#savedAsQuiet.delete(host)) this.#unsaved.add(host);
  }

  /** Advances the sweep by one slice. What it finds is written by the next `save`. */
  sweep(): void {
    this.#sweep.next();
  }

  /** Has the next `save` write every host. */
  sweepAll(): void {
    for (const host of this.#table.hosts.values()) this.#unsaved.add(host);
  }

  /**
   * Writes what is out of date in one transaction, which a later call repeats if it throws.
   * `alerts` is all that awaits delivery. Without it, those in the file stay for a later run.
   */
  save(alerts?: readonly Alert[]): void {
    const first = alerts ? alerts[0]?.id ?? Infinity : this.#savedAlerts.first;
    const { last } = this.#savedAlerts;
    const fresh = alerts?.slice(Math.max(0, last + 1 - first)) ?? [];
    if (this.#unsaved.size + fresh.length === 0 && first === this.#savedAlerts.first) return;

    this.#file.transaction(() => {
      for (const host of this.#unsaved) this.#write(host);
      if (alerts) this.#file.deleteAlertsBefore(Math.min(first, last + 1));
      for (const alert of fresh) this.#file.putAlert(alert);
    });
    for (const { id } of this.#unsaved) this.#highestSaved = Math.max(this.#highestSaved, id);
    this.#unsaved.clear();
    this.#savedAlerts = { first, last: fresh.at(-1)?.id ?? last };
  }

  #isKnown(host: Host): boolean {
    return this.#table.hosts.get(host.name) === host;
  }

  #write(host: Host): void {
    if (!this.#isKnown(host)) {
      this.#savedAsQuiet.delete(host);
      this.#file.deleteHost(host.id);
      return;
    }
    const now = this.#clock.now();
    const onTime = this.#isOnTime(host, now);
    if (!onTime) this.#savedAsQuiet.add(host);
    this.#file.putHost(host, onTime ? 0 : now - host.quietFrom);
  }

  /** Whether the host has beaten in this run, and lately. */
  #isOnTime(host: Host, now: number): boolean {
    return host.state === "up" && host.quietFrom > Math.max(0, now - this.#timeoutMs / 2);
  }

  *#sweepForever(): Generator<void, never> {
    const { hosts } = this.#table;
    for (let refreshedAt = 0;;) {
      const startedAt = this.#clock.now();
      const refreshEvery = Math.max(this.#timeoutMs, hosts.size * REFRESH_MS_PER_HOST);
      const refresh = startedAt - refreshedAt >= refreshEvery;
      if (refresh) refreshedAt = startedAt;

      let [now, seen] = [startedAt, 0];
      for (const host of hosts.values()) {
        if (refresh || (host.state !== "down" && !this.#isOnTime(host, now))) this.changed(host);
        if (++seen < SLICE_HOSTS && this.#unsaved.size < SLICE_WRITES) continue;
        yield;
        [now, seen] = [this.#clock.now(), 0];
      }
      do yield; while (this.#clock.now() - startedAt < Math.min(this.#timeoutMs / 10, MAX_REST_MS));
    }
  }
}
