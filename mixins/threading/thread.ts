import type { BaseServer } from "../../servers/base_server.ts";
import { DONE } from "../../servers/runtime/promises.ts";
import { discard } from "../../servers/runtime/bytes.ts";
import type { HandlerSource } from "../relay/handler_source.ts";
import { RunnerProxy } from "../relay/runner_proxy.ts";
import { postBatch, WORKER_ENTRY } from "./worker_main.ts";
import { startWorker } from "./workers.ts";

/** One Web Worker, as the server sees it. */
export class Thread extends RunnerProxy {
  /** The requests that it has been given and has not ended. */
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
    worker.onmessageerror = () => this.broke(new Error("a message could not be read"));
    worker.onerror = (event) => {
      event.preventDefault();
      this.fail(new Error(event.message));
    };
  }

  protected override post(batch: Uint8Array<ArrayBuffer>): void {
    postBatch(this.#worker, batch);
  }

  /** Other requests share a Worker, and one in an endless loop cannot be ended anyway. */
  protected override overran(): void {}

  protected override end(): Promise<void> {
    this.#worker.terminate();
    return DONE;
  }
}
