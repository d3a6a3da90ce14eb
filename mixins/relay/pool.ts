import type { BaseServer } from "../../servers/base_server.ts";
import type { HandlerClass } from "../../servers/lifecycle/handler_class.ts";
import type { Executor } from "../../servers/lifecycle/lifecycle.ts";
import type { Task } from "../../servers/lifecycle/request_record.ts";
import { checkNotImporting } from "../../servers/lifecycle/start_checks.ts";
import { Alarm, within } from "../../servers/runtime/timing.ts";
import { type HandlerSource, sourceOf } from "./handler_source.ts";
import { cannotStart, type RunnerProxy } from "./runner_proxy.ts";

/**
 * How long a pool keeps its runners, the Workers or child processes that run handlers, after the
 * server has stopped serving and the last request has ended. The runners must then be stopped,
 * because a Worker keeps the process alive. Without the delay, a program that calls the server's
 * `handleRequest()` in a loop would need a new runner for each call, because that method stops
 * serving after one request.
 */
const REST_SECONDS = 0.5;

/**
 * The runners (Workers or child processes) of one server. A subclass decides how to create a
 * runner, and which runner gets each request. A runner is started only because a request has
 * arrived or serving has begun, so one that fails to start is not restarted in an endless loop.
 */
export abstract class Pool<Server extends BaseServer, Remote extends RunnerProxy>
  implements Executor {
  protected readonly server: Server;
  /** Every runner that has not yet exited, oldest first. */
  protected readonly runners: Set<Remote> = new Set();
  /** Whether the server is closing, so that no further request will arrive. */
  protected closing = false;

  readonly #restAlarm = new Alarm(() => this.stopAll(new Error("The server has stopped")));
  #Handler: HandlerClass | undefined;
  #closeReason: Error | undefined;
  #resting = true;
  #running = 0;

  constructor(server: Server) {
    this.server = server;
  }

  /** The kind of runner, as error messages word it, such as "a Worker". */
  protected abstract readonly place: string;

  protected abstract create(source: HandlerSource): Remote;

  /** Runs the request on a runner of the pool's choice. */
  protected abstract assign(task: Task): Promise<void>;

  async open(): Promise<void> {
    this.#resting = false;
    this.#restAlarm.dispose();
    this.#checkHandler();
    if (this.#Handler && [...this.runners].some((runner) => runner.alive)) return;
    await this.start().ready;
    this.#Handler = this.server.RequestHandlerClass;
  }

  async run(task: Task): Promise<void> {
    this.#checkHandler();
    this.#running++;
    this.#restAlarm.dispose();
    try {
      await this.assign(task);
    } finally {
      this.#running--;
      if (this.#resting) this.rest();
    }
  }

  rest(): void {
    this.#resting = true;
    if (this.#running === 0 && !this.#closeReason) this.#restAlarm.set(REST_SECONDS);
  }

  abortSignals(): void {
    this.closing = true;
    for (const runner of this.runners) runner.abortSignals();
  }

  async close(reason: Error, seconds: number | null): Promise<void> {
    this.#closeReason = reason;
    this.#restAlarm.dispose();
    this.stopAll(reason);
    await Promise.all(
      [...this.runners].map(({ sending, lost }) => sending ? within(seconds, lost) : lost),
    );
  }

  protected stopAll(reason: Error): void {
    for (const runner of this.runners) runner.stop(reason);
  }

  protected start(): Remote {
    if (this.#closeReason) throw this.#closeReason;
    let runner: Remote;
    try {
      checkNotImporting({ spawns: true });
      runner = this.create(sourceOf(this.server.RequestHandlerClass));
    } catch (error) {
      throw cannotStart(this.server, this.place, error);
    }
    if (this.closing) runner.abortSignals();
    this.runners.add(runner);
    runner.lost.then(() => this.runners.delete(runner));
    return runner;
  }

  #checkHandler(): void {
    if (!this.#Handler || this.#Handler === this.server.RequestHandlerClass) return;
    throw new TypeError(`Cannot change RequestHandlerClass: it has been loaded in ${this.place}`);
  }
}
