/** A monitor on a fake clock, with its real table, file and notifier. Times are in seconds. */
import { Checker, type CheckerOptions } from "../../heartbeat/monitor/checker.ts";
import { ListeningClock, TICK_MS } from "../../heartbeat/hosts/clock.ts";
import type { HostEvent, MonitorEvent } from "../../heartbeat/hosts/events.ts";
import type { Host } from "../../heartbeat/hosts/rows.ts";
import type { Beat } from "../../heartbeat/protocol/packet.ts";
import { StateFile } from "../../heartbeat/storage/state_file.ts";
import type { Failure, Message } from "../../heartbeat/alerts/webhook.ts";
import { createHttpHandler } from "../../heartbeat/web/http.ts";

export const EPOCH = Date.UTC(2030, 0, 1);

export interface SimulationOptions extends Partial<CheckerOptions> {
  state?: string;
  remindMs?: number;
  /** How much later than the first this run starts, in milliseconds. */
  wallStep?: number;
  /** Gives the monitor a webhook, which answers with this. */
  hook?(message: Message): Failure | undefined;
}

export class Simulation {
  readonly events: MonitorEvent[] = [];
  readonly warnings: string[] = [];
  /** What the webhook accepted. */
  readonly messages: Message[] = [];
  readonly checker: Checker;
  readonly file?: StateFile;
  /** How far the wall clock has been stepped, in milliseconds. */
  wallStep = 0;
  /** Decides for each beat whether the kernel drops it. */
  drops?: () => boolean;
  #sample = { lost: 0, total: 0 };
  #elapsed = 0;
  readonly #clock = new ListeningClock(() => this.#elapsed);
  readonly #sleepers = new Map<() => void, number>();

  constructor({ state, hook, remindMs, wallStep = 0, ...options }: SimulationOptions = {}) {
    this.wallStep = wallStep;
    this.file = state === undefined ? undefined : new StateFile(state);
    this.checker = new Checker({
      clock: { now: () => this.#clock.now(), wall: () => this.wall },
      timeoutMs: 15_000,
      checkPeriodMs: 20_000,
      forgetAfterMs: Infinity,
      recover: 1,
      maxHosts: 1_000_000,
      file: this.file,
      webhook: hook && {
        remindMs,
        sleep: (ms, signal) => this.#sleep(ms, signal),
        post: (message) => {
          const failure = hook(message);
          if (!failure) this.messages.push(message);
          return Promise.resolve(failure);
        },
      },
      onEvent: (event) => this.events.push(event),
      onWarning: (message) => this.warnings.push(message),
      ...options,
    });
    this.#clock.tick();
  }

  get wall(): number {
    return EPOCH + this.#elapsed + this.wallStep;
  }

  /** Every host in the table. */
  get hosts(): Host[] {
    const { rows } = this.checker;
    return Array.from({ length: rows.end }, (_, row) => rows.get(row) ?? []).flat();
  }

  /** The changes since the last call, such as `"down web-1"`. */
  news(): string[] {
    this.checker.check();
    return this.events.splice(0).filter((event): event is HostEvent => "host" in event)
      .map(({ event, host }) => `${event} ${host}`);
  }

  /** Asks the monitor's HTTP routes, with no socket. */
  async get(path: string): Promise<{ status: number; body: string }> {
    const handler = createHttpHandler(this.checker, () => true);
    const response = await handler(new Request(`http://127.0.0.1${path}`));
    return { status: response.status, body: await response.text() };
  }

  beat(beat: string | Beat, address = "192.0.2.1"): void {
    this.#sample.total++;
    if (this.drops?.()) return void this.#sample.lost++;
    this.checker.receive(typeof beat === "string" ? { name: beat } : beat, address);
  }

  /** Lets time pass, in which `beating` beat every 5 s, their first beats spread over those 5. */
  async run(seconds: number, beating: string[] = []): Promise<void> {
    const ticksPerBeat = 5000 / TICK_MS;
    for (let tick = 0; tick < Math.round(seconds * 1000 / TICK_MS); tick++) {
      this.#elapsed += TICK_MS;
      this.#clock.tick();
      for (let i = tick % ticksPerBeat; i < beating.length; i += ticksPerBeat) {
        this.beat(beating[i]);
      }
      if (this.checker.check(this.#sample)) { while (this.checker.check()); }
      this.#sample = { lost: 0, total: 0 };
      for (const [wake, at] of this.#sleepers) if (at <= this.#elapsed) wake();
      // Lets the notifier get as far as its next sleep.
      for (let turn = 0; turn < 10; turn++) await undefined;
    }
  }

  /** Lets time pass in which the process does not run. */
  freeze(seconds: number): void {
    this.#elapsed += seconds * 1000;
  }

  async stop(): Promise<void> {
    await this.checker[Symbol.asyncDispose]();
    this.kill();
  }

  /** Ends with no last write, as `kill -9` does. */
  kill(): void {
    this.file?.[Symbol.dispose]();
  }

  #sleep(ms: number, signal: AbortSignal): Promise<void> {
    return new Promise((resolve) => {
      if (signal.aborted) return resolve();
      const wake = () => {
        this.#sleepers.delete(wake);
        resolve();
      };
      this.#sleepers.set(wake, this.#elapsed + ms);
      signal.addEventListener("abort", wake);
    });
  }
}

export function fleet(size: number): string[] {
  return Array.from({ length: size }, (_, index) => `host-${index}`);
}
