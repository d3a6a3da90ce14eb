import type { BaseServer } from "../../servers/base_server.ts";
import type { Task } from "../../servers/lifecycle/request_record.ts";
import { discard } from "../../servers/runtime/bytes.ts";
import { DONE } from "../../servers/runtime/promises.ts";
import type { HandlerSource } from "../relay/handler_source.ts";
import { Pool } from "../relay/pool.ts";
import { RunnerProxy } from "../relay/runner_proxy.ts";
import { postBatch, WORKER_ENTRY } from "./worker_main.ts";
import { startWorker } from "./workers.ts";

/** The server's handle on one Web Worker that runs handlers. */
class Thread extends RunnerProxy {
  /** The number of unfinished requests that have been assigned to this Worker. */
  load = 0;

  readonly #worker: Worker;

  constructor(server: BaseServer, source: HandlerSource, name: string) {
    const worker = startWorker(WORKER_ENTRY, source, name);
    super(server, name);
    this.#worker = worker;
    worker.onmessage = ({ data }) => {
      if (typeof data === "string") return this.fail(new Error(data));
      this.receive(data);
      discard(data);
    };
    worker.onmessageerror = () => this.onChannelError(new Error("a message could not be read"));
    worker.onerror = (event) => {
      event.preventDefault();
      this.fail(new Error(event.message));
    };
  }

  protected override post(batch: Uint8Array<ArrayBuffer>): void {
    postBatch(this.#worker, batch);
  }

  /**
   * Keeps the Worker running after a request has timed out. Other requests share the Worker, and
   * `terminate()` cannot stop a Worker that is in an endless loop anyway.
   */
  protected override onTimedOut(): void {}

  protected override end(): Promise<void> {
    this.#worker.terminate();
    return DONE;
  }
}

/**
 * Returns the Worker's load. A Worker whose event loop seems blocked gets an infinite load, so that
 * any responsive Worker is preferred to it.
 */
function effectiveLoad(thread: Thread): number {
  return thread.stuck ? Infinity : thread.load;
}

/**
 * Assigns each request to an idle Worker if there is one, else to a new Worker while there are
 * fewer than `maxThreads`, and else to the least busy Worker.
 */
export class ThreadPool extends Pool<BaseServer & { maxThreads: number }, Thread> {
  protected override readonly place = "a Worker";

  #created = 0;

  protected override create(source: HandlerSource): Thread {
    return new Thread(this.server, source, `Thread-${++this.#created}`);
  }

  protected override async assign(task: Task): Promise<void> {
    const thread = this.#choose();
    thread.load++;
    try {
      if (thread.starting) await thread.ready;
      await thread.run(task);
    } finally {
      thread.load--;
    }
  }

  #choose(): Thread {
    let best: Thread | undefined;
    let alive = 0;
    for (const thread of this.runners) {
      if (!thread.alive) continue;
      if (effectiveLoad(thread) === 0) return thread;
      if (!best || effectiveLoad(thread) < effectiveLoad(best)) best = thread;
      alive++;
    }
    return best && alive >= this.server.maxThreads ? best : this.start();
  }
}
