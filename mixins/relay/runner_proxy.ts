import type { BaseServer } from "../../servers/base_server.ts";
import { Lifecycle } from "../../servers/lifecycle/lifecycle.ts";
import type { Task } from "../../servers/lifecycle/request_record.ts";
import { runIn } from "../../servers/runtime/context.ts";
import { emit, logError, type Logger, messageOf } from "../../servers/runtime/log.ts";
import { markHandled } from "../../servers/runtime/promises.ts";
import { Alarm } from "../../servers/runtime/timing.ts";
import { finishSending } from "../../servers/sockets/own_connection.ts";
import { type Frame, FrameReader, FrameType } from "./frames.ts";
import { Link, type Post } from "./link.ts";
import { type PackedError, packError, unpackError } from "./packed_error.ts";
import { SentRequests } from "./sent_requests.ts";

/**
 * How long a runner (a Worker or child process that runs handlers) may take to start. The limit is
 * far more than the handler's module needs to load, even if packages have to be downloaded.
 */
export const START_SECONDS = 60;

/**
 * The server's handle on one runner, which is a Worker or a child process that runs handlers. It
 * sends requests to the runner, and acts on the runner's messages. A subclass starts the runner and
 * supplies the channel to it.
 */
export abstract class RunnerProxy {
  readonly name: string;
  /** Resolves when the runner has loaded the handler. Rejects with the reason if it cannot. */
  readonly ready: Promise<void>;
  /** Resolves when the runner has exited or been terminated, for whatever reason. */
  readonly lost: Promise<void>;

  protected readonly server: BaseServer;

  readonly #link = new Link((batch) => this.post(batch), (error) => this.onChannelError(error));
  readonly #reader = new FrameReader((frame) => this.#dispatch(frame));
  readonly #requests: SentRequests;
  readonly #ready = Promise.withResolvers<void>();
  readonly #lost = Promise.withResolvers<void>();
  readonly #startAlarm = new Alarm(() =>
    this.fail(new Error(`its module is still loading after ${START_SECONDS} s`))
  );
  #state: "starting" | "serving" | "lost" = "starting";
  #reason: unknown;
  #closing = false;
  /**
   * Is set while a socket that a handler opened and closed in the runner is still sending its
   * output, and resolves when no such socket is left.
   */
  #sending: PromiseWithResolvers<void> | undefined;

  /** `name` identifies the runner in log and error messages. */
  constructor(server: BaseServer, name: string) {
    this.server = server;
    this.name = name;
    this.#requests = new SentRequests(server, this.#link, (error) => this.onTimedOut(error));
    this.ready = markHandled(this.#ready.promise);
    this.lost = this.#lost.promise;
    this.#startAlarm.set(START_SECONDS);
  }

  /**
   * Ends the runner, and resolves when it has exited. `busy` means that the runner may still be
   * loading or running a handler, and so cannot be relied on to exit when its channel closes.
   */
  protected abstract end(busy: boolean): Promise<void>;

  protected abstract post(batch: Uint8Array<ArrayBuffer>): ReturnType<Post>;

  get starting(): boolean {
    return this.#state === "starting";
  }

  /** Whether a socket that a handler opened and closed in the runner is still sending output. */
  get sending(): boolean {
    return this.#sending !== undefined;
  }

  get alive(): boolean {
    return this.#state !== "lost";
  }

  /**
   * Whether the runner has been told that a request timed out, and has not yet acknowledged that
   * message, which suggests that a handler is blocking the runner's event loop.
   */
  get stuck(): boolean {
    return this.#requests.stuck;
  }

  protected get lastRequestId(): number {
    return this.#requests.lastId;
  }

  /**
   * Is called when a request of this runner has timed out. By default it stops the runner by force,
   * because the handler may have left work running that never ends.
   */
  protected onTimedOut(error: Error): void {
    this.stop(error, true);
  }

  /**
   * Runs one request in the runner, which must be ready. Resolves or rejects as the handler does.
   */
  run(task: Task): Promise<void> {
    if (!this.alive) return Promise.reject(this.#reason);
    return this.#requests.send(task);
  }

  /** Aborts the signal of every handler in the runner. */
  abortSignals(): void {
    this.#closing = true;
    if (this.#state === "serving") this.#link.send(FrameType.closing, 0);
  }

  /**
   * Ends the runner, and fails its unfinished requests with `reason`. Unless the runner is `busy`
   * (see `end`), the sockets that its handlers opened and closed first get time to finish sending.
   */
  stop(reason: unknown, busy: boolean = this.#requests.size > 0 || this.starting): void {
    if (!this.alive) return;
    this.#state = "lost";
    this.#reason = reason;
    this.#startAlarm.dispose();
    this.#ready.reject(reason);
    this.#requests.failAll(reason);
    if (busy || !this.#sending) return this.#lost.resolve(this.end(busy));
    this.#lost.resolve(
      finishSending(this.#sending.promise, this.name, this.server.logger).then(() =>
        this.end(false)
      ),
    );
  }

  #setSending(any: boolean): void {
    this.#sending?.resolve();
    this.#sending = any ? Promise.withResolvers() : undefined;
  }

  /** Handles a chunk of bytes received from the runner. */
  protected receive(chunk: Uint8Array): void {
    try {
      this.#reader.push(chunk);
    } catch (error) {
      this.onChannelError(error);
    }
  }

  /** Handles a failure to read from or write to the channel, which is fatal to the runner. */
  protected onChannelError(cause: unknown): void {
    this.fail(new Error(`The channel to ${this.name} failed: ${messageOf(cause)}`, { cause }));
  }

  /** Handles the death of the runner: reports `error`, and stops what is left of the runner. */
  protected fail(error: unknown): void {
    this.#setSending(false);
    if (this.#state === "starting") {
      return this.stop(cannotStart(this.server, this.name, error));
    }
    // `stop` fails each unfinished request with `error`, and the server's `handleError` reports
    // those failures. With no unfinished request, `error` would go unreported, so it is logged.
    if (this.alive && this.#requests.size === 0) {
      logError(this.server.logger, `Lost ${this.name} between requests`, error);
    }
    this.stop(error);
  }

  #dispatch(frame: Frame): void {
    const { type, id, value } = frame;
    if (type === FrameType.log) return emit(this.server.logger, ...value as [keyof Logger, string]);
    if (type === FrameType.sending) return this.#setSending(value as boolean);
    if (!this.alive) {
      // A stopped runner goes on running while it finishes sending, so a timer there may yet throw.
      if (type !== FrameType.fatal || !this.sending) return;
      const error = unpackError(value as PackedError);
      return logError(this.server.logger, `Error in ${this.name} as it was ending`, error);
    }
    switch (type) {
      case FrameType.ready:
        return this.#onReady();
      case FrameType.fatal:
        return this.fail(unpackError(value as PackedError));
      case FrameType.call:
        return void this.#answer(id, () => this.server.call(...value as [string, ...unknown[]]));
      case FrameType.sendto:
        return void this.#answer(
          id,
          () => this.#requests.datagrams!.sendto(frame.bytes, value as string),
        );
      default:
        this.#requests.receive(frame);
    }
  }

  #onReady(): void {
    this.#link.send(FrameType.address, 0, this.server.serverAddress);
    this.#state = "serving";
    this.#startAlarm.dispose();
    if (this.#closing) this.abortSignals();
    this.#ready.resolve();
  }

  async #answer(id: number, work: () => Promise<unknown>): Promise<void> {
    const { scope } = Lifecycle.of(this.server);
    try {
      this.#link.send(FrameType.result, id, await runIn({ scope }, work));
    } catch (error) {
      this.#link.send(FrameType.error, id, packError(error));
    }
  }
}

/**
 * Returns a new error that reports a failure to start the handler in `place`, a Worker or a child.
 * The new error includes the message of `error`. If the class of `error` is one of `Deno.errors`,
 * the new error has the same class.
 */
export function cannotStart(server: BaseServer, place: string, error: unknown): Error {
  const handler = server.RequestHandlerClass.name || "the handler";
  const { cause } = Object(error);
  const message = `Cannot run ${handler} in ${place}: ${messageOf(error)}`;
  const Kind = error instanceof Error && error.name in Deno.errors
    ? error.constructor as ErrorConstructor
    : Error;
  return new Kind(message, cause === undefined ? undefined : { cause });
}
