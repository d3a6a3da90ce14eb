/**
 * The monitor without its sockets: packets and ticks go in, events come out. It joins the table to
 * the state file and the notifier, and sees that an event is saved before anybody is told of it.
 */
import type { Clock } from "../hosts/clock.ts";
import type { HostEvent, MonitorEvent } from "../hosts/events.ts";
import { Notifier, type NotifierOptions } from "../alerts/notifier.ts";
import type { Beat, PacketFault } from "../protocol/packet.ts";
import type { StateFile } from "../storage/state_file.ts";
import { Autosave } from "../storage/autosave.ts";
import { HostTable, type Refusal, type TableOptions } from "../hosts/table.ts";

export type Rejection = PacketFault | Refusal;

export interface CheckerOptions extends Omit<TableOptions, "onChange" | "onHeard"> {
  checkPeriodMs: number;
  /** Canonical names. */
  expected: ReadonlySet<string>;
  file?: StateFile;
  webhook?: Pick<NotifierOptions, "post" | "sleep">;
  onEvent(event: MonitorEvent): void;
  onWarning(message: string): void;
}

/** Events handled in one go. The kernel's queue holds about 10 ms of a large fleet's beats. */
const BATCH = 100;
/** What an operator has to mend. Junk is only counted, and a full table has its own warning. */
const KEY_TROUBLE: Rejection[] = ["unsigned", "bad_signature", "replayed", "clock_skew"];

export class Checker implements AsyncDisposable {
  readonly table: HostTable;
  readonly notifier?: Notifier;
  readonly clock: Clock;
  readonly counts = { beats: 0, saveFailures: 0 };
  readonly rejected: Record<Rejection, number> = {
    malformed: 0,
    unsigned: 0,
    bad_signature: 0,
    replayed: 0,
    clock_skew: 0,
    table_full: 0,
  };
  readonly #options: CheckerOptions;
  readonly #autosave?: Autosave;
  /** For each reason, the last sender rejected since the last report. */
  readonly #lastRejected = new Map<Rejection, string>();
  #untold: HostEvent[] = [];
  #nextReport: number;
  #saveFailed = false;

  constructor(options: CheckerOptions) {
    const { clock, timeoutMs, expected, file, webhook, onWarning } = options;
    this.#options = options;
    this.clock = clock;
    this.table = new HostTable({
      ...options,
      onHeard: (host) => this.#autosave?.heard(host),
      onChange: (event, host, before) => {
        this.#untold.push(event);
        this.#autosave?.changed(host);
        if (event.event === "down" || before === "down") this.notifier?.add(event);
      },
    });
    this.#autosave = file && new Autosave(file, this.table, clock, timeoutMs);
    const backlog = this.#autosave?.load(expected) ?? [];
    for (const name of expected) this.table.expect(name);
    this.notifier = webhook && new Notifier({ ...webhook, timeoutMs, backlog, onWarning });
    this.#nextReport = clock.now() + options.checkPeriodMs;
  }

  /** Takes what `decodePacket` made of a packet from `address`. */
  receive(beat: Beat | PacketFault, address: string): void {
    const rejection = typeof beat === "string" ? beat : this.table.hear(beat, address);
    if (rejection) return this.#reject(rejection, address);
    this.counts.beats++;
    const unsaved = this.#saveFailed ? 0 : this.#autosave?.backlog ?? 0;
    if (Math.max(this.#untold.length, unsaved) >= BATCH) this.#flush();
  }

  /** Does a bounded share of the work that is due, and tells whether more is due already. */
  check(): boolean {
    const more = this.table.expire(BATCH);
    if (!more) this.#autosave?.sweep();
    this.#flush();
    if (!more && this.clock.now() >= this.#nextReport) this.#report();
    return more;
  }

  async [Symbol.asyncDispose](): Promise<void> {
    this.#flush();
    await this.notifier?.[Symbol.asyncDispose]();
    this.#autosave?.sweepAll();
    this.#save();
    const lost = this.#autosave && !this.#saveFailed ? 0 : this.notifier?.queue.length;
    if (lost) this.#options.onWarning(`Stopping with ${lost} alerts neither delivered nor saved`);
  }

  #reject(reason: Rejection, address: string): void {
    if (KEY_TROUBLE.includes(reason)) this.#lastRejected.set(reason, address);
    if (this.rejected[reason]++ > 0 || reason !== "table_full") return;
    const { maxHosts, onWarning } = this.#options;
    onWarning(`The table is full at ${maxHosts} hosts, so new ones are refused: raise --max-hosts`);
  }

  #flush(): void {
    // A disk that fails is tried again at each report. Monitoring goes on without it.
    if (!this.#saveFailed) this.#save();
    if (this.#untold.length === 0) return;
    const events = this.#untold;
    this.#untold = [];
    for (const event of events) this.#options.onEvent(event);
  }

  #save(): void {
    try {
      this.#autosave?.save(this.notifier?.queue);
      if (this.#saveFailed) this.#options.onWarning("The state file is being written again");
      this.#saveFailed = false;
    } catch (error) {
      this.counts.saveFailures++;
      this.#saveFailed = true;
      this.#options.onWarning(`Cannot write the state file: ${(error as Error).message}`);
    }
  }

  #report(): void {
    const { checkPeriodMs, onEvent, onWarning } = this.#options;
    this.#nextReport = Math.max(this.#nextReport + checkPeriodMs, this.clock.now());
    if (this.#saveFailed) this.#save();
    onEvent({
      event: "report",
      time: new Date(this.clock.wall()).toISOString(),
      alive: this.table.inState("up").size,
      silent: Array.from(this.table.inState("down"), (host) => host.name),
    });
    for (const [reason, address] of this.#lastRejected) {
      onWarning(`Rejected as ${reason}: ${this.rejected[reason]} so far, the last from ${address}`);
    }
    this.#lastRejected.clear();
  }
}
