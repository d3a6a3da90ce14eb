import type { BaseServer } from "../../servers/base_server.ts";
import type { Task } from "../../servers/lifecycle/request_record.ts";
import { markFault } from "../../servers/runtime/faults.ts";
import { logError, logWarning } from "../../servers/runtime/log.ts";
import { show } from "../../servers/runtime/rules.ts";
import { Alarm } from "../../servers/runtime/timing.ts";
import { type HandlerSource, sourceOf } from "../relay/handler_source.ts";
import { Pool } from "../relay/pool.ts";
import { Child, wasInterrupted } from "./child.ts";
import { CHILD_ENTRY } from "./child_main.ts";
import { Launcher, variablesMatching } from "./launcher.ts";
import { PermissionFlags } from "./permission_flags.ts";

/**
 * The delay between the start of a request and the start of a spare child. Spawning blocks the
 * server's thread and occupies a core, so the delay lets a quick request be answered first.
 */
const SPARE_DELAY_SECONDS = 0.02;

/**
 * No child is started while the number of exiting children exceeds `maxChildren` by more than this
 * margin. A child can take two seconds to exit, because a socket that its handler has closed waits
 * that long for the peer to close too. Without the margin, those waits would slow a server with a
 * small `maxChildren`.
 */
const EXTRA_EXITING = 16;

interface Settings {
  readonly maxChildren: number;
  readonly maxRequestsPerChild: number;
  readonly childPermissions: Deno.PermissionOptions;
}

/**
 * Runs each request in a child process that serves no other request at the same time, and keeps a
 * spare child ready for the next request.
 */
export class ChildPool extends Pool<BaseServer & Settings, Child> {
  protected override readonly place = "a child process";

  /** The pids of the children that are serving a request. */
  readonly active: Set<number> = new Set();

  readonly #launcher = new Launcher((message) => logWarning(this.server.logger, message));
  /**
   * Maps each wildcard in `childPermissions.env`, such as `APP_*`, to the names of the environment
   * variables that match it. The names serve only to refuse a wildcard that would give a child a
   * variable which the server may not access. They are cached because listing them takes a
   * subprocess. The cache needs no refreshing, because only the variables that the server may not
   * access affect the check, and the server cannot set or delete those.
   */
  readonly #variables = new Map<string, string[]>();
  #idle: Child[] = [];
  /**
   * The requests that are waiting for a new or reused child. There are at most `maxChildren`,
   * because the server takes no more requests than that at once.
   */
  readonly #waiting: PromiseWithResolvers<Child>[] = [];
  readonly #runs = new Set<Promise<void>>();
  #starting = 0;
  /** How many of the children that `#retire` has told to stop have not yet exited. */
  #exiting = 0;
  /** Whether `open()` is running. If so, `open()` itself reports a child that cannot start. */
  #opening = false;
  #stopReason: Error | undefined;
  /**
   * Whether the log already says that children cannot start because the server's working folder has
   * been deleted. The flag is cleared when a child starts successfully.
   */
  #reportedDeletedFolder = false;
  readonly #spareAlarm = new Alarm(() => this.#startSpare());

  /**
   * Resolves when the children that have been stopped have exited. Without `all`, it leaves out a
   * child that is still sending a closed socket's output, which can take seconds. With `all`, it
   * first waits for the running requests to end.
   */
  async collect(all: boolean): Promise<void> {
    if (all) await Promise.allSettled(this.#runs);
    const stopped = [...this.runners].filter((child) => !child.alive && (all || !child.sending));
    await Promise.all(stopped.map(({ lost }) => lost));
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
        // If the server's working folder was deleted while this child was starting, the deletion
        // may be why the child failed. That failure is not reported: the launcher starts the next
        // child in a folder that exists, so a waiting request may still be served.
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

  /**
   * Whether so many children are still exiting that no new child may start. An exiting child may
   * take seconds to finish sending, so without this limit slow peers could pile up processes.
   */
  get #tooManyExiting(): boolean {
    return this.#exiting > this.server.maxChildren + EXTRA_EXITING;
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

  /**
   * Whether `child` has the permissions that a new child would get. This is checked for each
   * request, because no event reports a revoked permission or a change to `childPermissions`.
   */
  #isCurrent(child: Child): boolean {
    try {
      return child.permissions.equals(this.#permissions(sourceOf(this.server.RequestHandlerClass)));
    } catch {
      // Starting a replacement child throws the same error, which is reported then.
      return false;
    }
  }

  /**
   * Takes the idle child that was used last, because its code is the most likely to be optimized.
   */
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

  /**
   * Reports a child that could not start, by failing a waiting request or else by logging.
   * `awaited` means that `open()` started the child and rejects with the error, so no log is
   * needed.
   */
  #reportFailedStart(error: unknown, awaited: boolean): void {
    if (wasInterrupted(error)) return;
    const folder = this.#launcher.deletedFolder;
    if (folder !== undefined && !awaited && error !== this.#stopReason) {
      // The server's working folder has been deleted. This child failed although the launcher
      // started it in a folder that exists, so files that it needs were probably in the deleted
      // folder. Later children will then fail too, so the cause is logged only once. Marking the
      // error as expected keeps the server's `handleError` from logging it for each request.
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

  /**
   * Hands a free child to a waiting request, or else adds the child to `#idle`. A child that has
   * served a request goes at the end, so that `#takeIdle` prefers it to an unused child.
   */
  #offer(child: Child): void {
    const waiter = this.#waiting.shift();
    if (waiter) waiter.resolve(child);
    else if (child.served > 0) this.#idle.push(child);
    else this.#idle.unshift(child);
  }

  /**
   * Starts a child for each waiting request, but no more at once than there are cores, because
   * further starts would only slow down the first ones.
   */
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
      // The next request tries to start a child again, and passes any error to `handleError`.
    }
  }
}
