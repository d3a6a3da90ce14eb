import type { BaseServer } from "../../servers/base_server.ts";
import { markFault } from "../../servers/runtime/faults.ts";
import { logError, logWarning } from "../../servers/runtime/log.ts";
import { show } from "../../servers/runtime/rules.ts";
import { Alarm } from "../../servers/runtime/timing.ts";
import { type HandlerSource, sourceOf } from "../relay/handler_source.ts";
import { Pool } from "../relay/pool.ts";
import type { Task } from "../relay/sent_requests.ts";
import { Child, wasInterrupted } from "./child.ts";
import { CHILD_ENTRY } from "./child_main.ts";
import { Launcher, variablesMatching } from "./launcher.ts";
import { PermissionFlags } from "./permission_flags.ts";

/** Starting a child takes this thread and a core. A quick request should be answered first. */
const SPARE_DELAY_SECONDS = 0.02;

interface Settings {
  readonly maxChildren: number;
  readonly maxRequestsPerChild: number;
  readonly childPermissions: Deno.PermissionOptions;
}

/** Gives each request a child to itself, and keeps a spare ready for the next. */
export class ChildPool extends Pool<BaseServer & Settings, Child> {
  protected override readonly place = "a child process";

  /** The pids of the children that are serving a request. */
  readonly active: Set<number> = new Set();

  readonly #launcher = new Launcher((message) => logWarning(this.server.logger, message));
  /** By pattern. The server can set only variables that it holds, so the others never change. */
  readonly #variables = new Map<string, string[]>();
  #idle: Child[] = [];
  /** Requests that take the next child to be free, new or used. At most `maxChildren`. */
  readonly #waiting: PromiseWithResolvers<Child>[] = [];
  readonly #runs = new Set<Promise<void>>();
  #starting = 0;
  /** How many children have served their requests and have not yet exited. */
  #exiting = 0;
  /** While this is set, a child that cannot start makes `open()` reject. */
  #opening = false;
  #stopReason: Error | undefined;
  /** No child has been able to start since the working folder was deleted. */
  #reportedDeletedFolder = false;
  readonly #spareAlarm = new Alarm(() => this.#startSpare());

  /** Resolves when the children that were told to go have exited, and with `all` the active too. */
  async collect(all: boolean): Promise<void> {
    if (all) await Promise.allSettled(this.#runs);
    await Promise.all([...this.runners].filter((child) => !child.alive).map(({ lost }) => lost));
  }

  override async open(): Promise<void> {
    this.#opening = true;
    try {
      await super.open();
    } catch (error) {
      if (!wasInterrupted(error)) throw error;
      await this.open();
    } finally {
      this.#opening = false;
    }
  }

  protected override create(source: HandlerSource): Child {
    const { deletedFolder } = this.#launcher;
    const child = new Child(this.server, source, this.#permissions(source), this.#launcher);
    this.#starting++;
    const awaited = this.#opening;
    child.ready.finally(() => this.#starting--).then(
      () => {
        this.#reportedDeletedFolder = false;
        this.#offer(child);
      },
      (error) => {
        // If its folder went from under it as it started, the next one starts elsewhere.
        if (deletedFolder === this.#launcher.deletedFolder) this.#reportFailedStart(error, awaited);
      },
    ).then(() => this.#startForWaiting());
    return child;
  }

  protected override assign(task: Task): Promise<void> {
    const run = this.#run(task).finally(() => this.#runs.delete(run));
    this.#runs.add(run);
    return run;
  }

  async #run(task: Task): Promise<void> {
    let child = this.#takeIdle() ?? await this.#wait();
    while (!this.#isCurrent(child)) {
      child.stop(new Error("The child's permissions are out of date"));
      child = this.#takeIdle() ?? await this.#wait();
    }
    this.#spareAlarm.set(SPARE_DELAY_SECONDS);
    child.served++;
    this.active.add(child.pid);
    try {
      await child.run(task);
    } catch (error) {
      child.permissions.explain(error);
      throw error;
    } finally {
      this.active.delete(child.pid);
      if (child.served < this.server.maxRequestsPerChild && child.alive) this.#offer(child);
      else this.#retire(child);
      this.#startForWaiting();
    }
  }

  async #retire(child: Child): Promise<void> {
    child.stop(new Error("The child has served its requests"));
    this.#exiting++;
    await child.lost;
    this.#exiting--;
    this.#startForWaiting();
  }

  /** A child may take seconds to finish sending. Slow peers must not pile up such children. */
  get #tooManyExiting(): boolean {
    return this.#exiting > this.server.maxChildren;
  }

  protected override stopAll(reason: Error): void {
    this.#spareAlarm.dispose();
    this.#stopReason = reason;
    for (const waiter of this.#waiting.splice(0)) waiter.reject(reason);
    super.stopAll(reason);
  }

  #permissions({ module }: HandlerSource): PermissionFlags {
    return new PermissionFlags(this.server.childPermissions, [CHILD_ENTRY, module], {
      deletedFolder: this.#launcher.deletedFolder,
      variablesMatching: (pattern) => {
        const names = this.#variables.get(pattern) ?? variablesMatching(pattern, this.#launcher);
        this.#variables.set(pattern, names);
        return names;
      },
    });
  }

  /** Nothing tells of a revoked permission or a changed list, so each request has to look. */
  #isCurrent(child: Child): boolean {
    try {
      return child.permissions.equals(this.#permissions(sourceOf(this.server.RequestHandlerClass)));
    } catch {
      // Starting the next child fails in the same way, and that reports it.
      return false;
    }
  }

  /** Takes the child that was used last, whose code is the most likely to be compiled. */
  #takeIdle(): Child | undefined {
    this.#idle = this.#idle.filter((child) => child.alive);
    return this.#idle.pop();
  }

  #wait(): Promise<Child> {
    const waiter = Promise.withResolvers<Child>();
    this.#waiting.push(waiter);
    this.#startForWaiting();
    return waiter.promise;
  }

  #reportFailedStart(error: unknown, awaited: boolean): void {
    if (wasInterrupted(error)) return;
    const folder = this.#launcher.deletedFolder;
    if (folder !== undefined && !awaited && error !== this.#stopReason) {
      // Every request will fail so, and one line says all that there is to say.
      const advice = `The server's folder ${show(folder)} has been deleted. Restart the server`;
      if (!this.#reportedDeletedFolder) logError(this.server.logger, advice, error);
      this.#reportedDeletedFolder = true;
      return this.#waiting.shift()?.reject(markFault("expected", error));
    }
    const waiter = this.#waiting.shift();
    if (waiter) waiter.reject(error);
    else if (!awaited && error !== this.#stopReason) {
      logError(this.server.logger, "Lost a spare child", error);
    }
  }

  #offer(child: Child): void {
    const waiter = this.#waiting.shift();
    if (waiter) waiter.resolve(child);
    else if (child.served > 0) this.#idle.push(child);
    else this.#idle.unshift(child);
  }

  /** More starts at once than there are cores would only delay the first of them. */
  #startForWaiting(): void {
    if (this.#tooManyExiting) return;
    while (this.#starting < Math.min(this.#waiting.length, navigator.hardwareConcurrency)) {
      try {
        this.start();
      } catch (error) {
        this.#waiting.shift()!.reject(error);
      }
    }
  }

  #startSpare(): void {
    if (this.closing || this.#tooManyExiting) return;
    if (this.#starting > 0 || this.#idle.some((child) => child.alive)) return;
    try {
      this.start();
    } catch {
      // The next request tries again, and carries the error to handleError.
    }
  }
}
