import type { BaseServer } from "../../servers/base_server.ts";
import { Lifecycle } from "../../servers/lifecycle/lifecycle.ts";
import { runIn } from "../../servers/runtime/context.ts";
import { emit, logError, type Logger, messageOf } from "../../servers/runtime/log.ts";
import { markHandled } from "../../servers/runtime/promises.ts";
import { Alarm } from "../../servers/runtime/timing.ts";
import { finishSending } from "../../servers/sockets/own_connection.ts";
import { type Frame, FrameReader, FrameType } from "./frames.ts";
import { Link, type Post } from "./link.ts";
import { type PackedError, packError, unpackError } from "./packed_error.ts";
import { SentRequests, type Task } from "./sent_requests.ts";

/** Far more than a module needs to load, even with packages to download. */
export const START_SECONDS = 60;

/** The server's end of the relay to one runner. A subclass supplies the runner and the channel. */
export abstract class RunnerProxy {
  readonly name: string;
  /** Resolves when the runner has loaded the handler. Rejects with the reason if it cannot. */
  readonly ready: Promise<void>;
  /** Resolves when the runner is gone, for whatever reason. */
  readonly lost: Promise<void>;

  protected readonly server: BaseServer;

  readonly #link = new Link((batch) => this.post(batch), (error) => this.onChannelError(error));
  readonly #reader = new FrameReader((frame) => this.#dispatch(frame));
  readonly #requests: SentRequests;
  readonly #ready = Promise.withResolvers<void>();
  readonly #lost = Promise.withResolvers<void>();
  readonly #startAlarm: Alarm;
  #state: "starting" | "serving" | "lost" = "starting";
  #reason: unknown;
  #closing = false;
  /** Is pending while a socket that a handler has closed is still sending. */
  #sending: PromiseWithResolvers<void> | undefined;

  /** `name` is what to call the runner in a message. */
  constructor(server: BaseServer, name: string) {
    this.server = server;
    this.name = name;
    this.#requests = new SentRequests(server, this.#link, (error) => this.onTimedOut(error));
    this.ready = markHandled(this.#ready.promise);
    this.lost = this.#lost.promise;
    this.#startAlarm = new Alarm(() =>
      this.fail(new Error(`its module is still loading after ${START_SECONDS} s`))
    );
    this.#startAlarm.set(START_SECONDS);
  }

  /** Ends the runner, and resolves when it is gone. It is `busy` if it may not be listening. */
  protected abstract end(busy: boolean): Promise<void>;

  protected abstract post(batch: Uint8Array<ArrayBuffer>): ReturnType<Post>;

  get starting(): boolean {
    return this.#state === "starting";
  }

  get alive(): boolean {
    return this.#state !== "lost";
  }

  /** Whether it has yet to answer that a request's time is up, as in an endless loop. */
  get stuck(): boolean {
    return this.#requests.stuck;
  }

  protected get lastRequestId(): number {
    return this.#requests.lastId;
  }

  /** Deals with a runner whose request has run out of time. Nothing in it can be trusted to end. */
  protected onTimedOut(error: Error): void {
    this.stop(error, true);
  }

  /** Runs one request in a runner that is ready. Settles as the handler does. */
  run(task: Task): Promise<void> {
    if (!this.alive) return Promise.reject(this.#reason);
    return this.#requests.send(task);
  }

  /** Aborts the signal of every handler in the runner. */
  abortSignals(): void {
    this.#closing = true;
    if (this.#state === "serving") this.#link.send(FrameType.closing, 0);
  }

  /** Ends the runner on purpose. Its requests, if it has any, fail with `reason`. */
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

  /** Takes bytes from the channel. */
  protected receive(chunk: Uint8Array): void {
    try {
      this.#reader.push(chunk);
    } catch (error) {
      this.onChannelError(error);
    }
  }

  /** Notes that the channel has failed, in either direction. */
  protected onChannelError(cause: unknown): void {
    this.fail(new Error(`The channel to ${this.name} failed: ${messageOf(cause)}`, { cause }));
  }

  /** Notes that the runner has died of `error`. */
  protected fail(error: unknown): void {
    this.#setSending(false);
    if (this.#state === "starting") {
      return this.stop(cannotStart(this.server, this.name, error));
    }
    // With no request to carry the error to handleError, it would go unseen.
    if (this.alive && this.#requests.size === 0) {
      logError(this.server.logger, `Lost ${this.name} between requests`, error);
    }
    this.stop(error);
  }

  #dispatch(frame: Frame): void {
    const { type, id, value } = frame;
    if (type === FrameType.log) return emit(this.server.logger, ...value as [keyof Logger, string]);
    if (type === FrameType.sending) return this.#setSending(value as boolean);
    if (!this.alive) return;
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

/** The one error for a handler that cannot run in `place`, for the reason in `error`. */
export function cannotStart(server: BaseServer, place: string, error: unknown): Error {
  const handler = server.RequestHandlerClass.name || "the handler";
  const { cause } = Object(error);
  const message = `Cannot run ${handler} in ${place}: ${messageOf(error)}`;
  const Kind = error instanceof Error && error.name in Deno.errors
    ? error.constructor as ErrorConstructor
    : Error;
  return new Kind(message, cause === undefined ? undefined : { cause });
}
