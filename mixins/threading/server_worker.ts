import { BaseServer } from "../../servers/base_server.ts";
import type { InetAddress } from "../../servers/runtime/address.ts";
import { logWarning } from "../../servers/runtime/log.ts";
import { markHandled } from "../../servers/runtime/promises.ts";
import { Alarm } from "../../servers/runtime/timing.ts";
import { SEND_SECONDS } from "../../servers/sockets/own_connection.ts";
import type { HandlerSource } from "../relay/handler_source.ts";
import { unpackError } from "../relay/packed_error.ts";
import { START_SECONDS } from "../relay/runner_proxy.ts";
import { type Report, SERVER_ENTRY } from "./server_main.ts";
import { startWorker } from "./workers.ts";

/**
 * How long a Worker gets to stop, on top of the time allowed for what it is doing: `closeTimeout`
 * while its server closes, and then `SEND_SECONDS` while closed sockets send their remaining
 * output. The wait needs a limit because a handler may be in an endless loop.
 */
const STOP_SECONDS = 3;

/** The main thread's handle on one Worker of `serveParallel`. */
export class ServerWorker {
  /**
   * Resolves with the server's address, or rejects with the reason why the server cannot start.
   * Rejects with `undefined` if the Worker is stopped before it listens.
   */
  readonly listening: Promise<InetAddress<"tcp">>;
  /**
   * Resolves when the Worker has been terminated: with the Worker's error if it failed, and
   * otherwise with `undefined`. A Worker that is terminated for not stopping in time has not
   * failed.
   */
  readonly ended: Promise<{ error: unknown } | undefined>;

  readonly #worker: Worker;
  readonly #stop: AbortController;
  readonly #listening = Promise.withResolvers<InetAddress<"tcp">>();
  readonly #ended = Promise.withResolvers<{ error: unknown } | undefined>();
  readonly #alarm: Alarm;
  /**
   * The server's `closeTimeout`, or `undefined` until the Worker reports that it is listening.
   * `null` means that the server may take any time to close, so no deadline is set for closing.
   */
  #closeTimeout: number | null | undefined;
  #stopPosted = false;

  /**
   * `stop` is shared by all the Workers. Each Worker stops when `stop` is aborted, and aborts
   * `stop` when its own server shuts down, so that they all stop together.
   */
  constructor(source: HandlerSource, name: string, stop: AbortController) {
    this.listening = markHandled(this.#listening.promise);
    this.ended = this.#ended.promise;
    this.#stop = stop;
    const worker = this.#worker = startWorker(SERVER_ENTRY, source, name);
    worker.onmessage = ({ data }) => this.#receive(data);
    worker.onerror = (event) => {
      event.preventDefault();
      this.#end({ error: new Error(`${event.message} (${event.filename}:${event.lineno})`) });
    };
    this.#alarm = new Alarm(() => this.#giveUp(name));
    this.#alarm.set(START_SECONDS);
    stop.signal.addEventListener("abort", this.#askToStop);
  }

  #receive(report: Report | string): void {
    if (typeof report === "string") return this.#end({ error: new Error(report) });
    if (report.type === "stopping") return this.#stop.abort();
    if (report.type === "sending") return this.#alarm.set(SEND_SECONDS + STOP_SECONDS);
    if (report.type === "ended") {
      return this.#end(report.error && { error: unpackError(report.error) });
    }
    this.#closeTimeout = report.closeTimeout;
    this.#alarm.dispose();
    this.#listening.resolve(report.address);
    if (this.#stop.signal.aborted) this.#askToStop();
  }

  readonly #askToStop = (): void => {
    const seconds = this.#closeTimeout;
    if (seconds !== undefined) this.#postStop();
    this.#alarm.set(seconds === null ? null : (seconds ?? 0) + STOP_SECONDS);
  };

  #postStop(): void {
    this.#stopPosted = true;
    this.#worker.postMessage("stop");
  }

  /** Handles a Worker that has not started, or has not stopped, before its deadline. */
  #giveUp(name: string): void {
    if (!this.#stop.signal.aborted) {
      return this.#end({ error: new Deno.errors.TimedOut(`${name} did not start in time`) });
    }
    // A Worker that was still starting when `stop` was aborted has not been asked to stop yet, so
    // ask it now. If it is only waiting for something, such as an import, it replies at once. If it
    // is in an endless loop, it cannot reply, and the alarm calls this method again.
    if (!this.#stopPosted) {
      this.#postStop();
      return this.#alarm.set(STOP_SECONDS);
    }
    const advice = "If it is in an endless loop, only Deno.exit() ends the program";
    logWarning(BaseServer.logger, `${name} did not stop in time. ${advice}`);
    this.#end(undefined);
  }

  #end(outcome: { error: unknown } | undefined): void {
    this.#worker.terminate();
    this.#alarm.dispose();
    this.#stop.signal.removeEventListener("abort", this.#askToStop);
    this.#listening.reject(outcome?.error);
    this.#ended.resolve(outcome);
  }
}
