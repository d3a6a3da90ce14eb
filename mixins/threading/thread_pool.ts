import type { BaseServer } from "../../servers/base_server.ts";
import type { HandlerSource } from "../relay/handler_source.ts";
import { Pool } from "../relay/pool.ts";
import type { Task } from "../relay/sent_requests.ts";
import { Thread } from "./thread.ts";

function burdenOf(thread: Thread): number {
  return thread.stuck ? Infinity : thread.load;
}

/** Gives a request to an idle Worker, else to a new one, else to the least busy. */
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
      if (burdenOf(thread) === 0) return thread;
      if (!best || burdenOf(thread) < burdenOf(best)) best = thread;
      alive++;
    }
    return best && alive >= this.server.maxThreads ? best : this.start();
  }
}
