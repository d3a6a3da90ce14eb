import type { BaseServer } from "../../servers/base_server.ts";
import { ownerOf } from "../../servers/runtime/faults.ts";
import { logError, messageOf } from "../../servers/runtime/log.ts";
import { markHandled } from "../../servers/runtime/promises.ts";
import { DatagramEndpoint } from "../../servers/sockets/datagram_socket.ts";
import { Deadline } from "../../servers/lifecycle/deadline.ts";
import { logLate } from "../../servers/lifecycle/in_time.ts";
import { isStreamSocket, type StreamSocket } from "../../servers/streams/stream_socket.ts";
import { connectionOf } from "../../servers/streams/wrapped.ts";
import { Alarm } from "../../servers/runtime/timing.ts";
import {
  type Frame,
  FrameReader,
  FrameType,
  nextId,
  type Opening,
  type Outcome,
} from "./frames.ts";
import { StreamPump } from "./stream_pump.ts";
import { Link, type Post } from "./link.ts";
import { type PackedError, packError, unpackError } from "./packed_error.ts";

/** Far more than a module needs to load, even with packages to download. */
const START_SECONDS = 60;

interface Job {
  readonly ended: PromiseWithResolvers<void>;
  readonly stream: StreamPump | undefined;
  /** The time-out that the connection came with. */
  readonly timeout: number | null;
  /** Set when `requestTimeout` has passed. */
  expiry?: Error;
}

/** The server's end of the relay to one runner. A subclass supplies the runner and the channel. */
export abstract class RunnerProxy {
  readonly name: string;
  /** Resolves when the runner has loaded the handler. Rejects with the reason if it cannot. */
  readonly ready: Promise<void>;
  /** Resolves when the runner is gone, for whatever reason. */
  readonly lost: Promise<void>;

  readonly #server: BaseServer;
  readonly #link = new Link((batch) => this.post(batch));
  readonly #reader = new FrameReader((frame) => this.#dispatch(frame));
  readonly #jobs = new Map<number, Job>();
  readonly #ready = Promise.withResolvers<void>();
  readonly #lost = Promise.withResolvers<void>();
  readonly #startAlarm: Alarm;
  #state: "starting" | "serving" | "lost" = "starting";
  #reason: unknown;
  #closing = false;
  #lastId = 0;
  #unanswered = 0;
  #datagrams: DatagramEndpoint | undefined;

  /** `name` is what to call the runner in a message. */
  constructor(server: BaseServer, name: string) {
    this.#server = server;
    this.name = name;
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

  get alive(): boolean {
    return this.#state !== "lost";
  }

  /** Whether it has yet to answer that a request's time is up, as in an endless loop. */
  get stuck(): boolean {
    return this.#unanswered > 0;
  }

  /** Deals with a runner whose request has run out of time. Nothing in it can be trusted to end. */
  protected overran(error: Error): void {
    this.stop(error);
  }

  /** Runs one request in a runner that is ready. Settles as the handler does. */
  run(request: unknown, clientAddress: unknown): Promise<void> {
    if (!this.alive) return Promise.reject(this.#reason);
    const deadline = Deadline.of(request, clientAddress);
    if (deadline?.error) return Promise.reject(deadline.error);
    const id = this.#lastId = nextId(this.#lastId, this.#jobs);
    let stream: StreamPump | undefined;
    let timeout: number | null = null;
    if (isStreamSocket(request)) {
      timeout = connectionOf(request)?.input.timeout ?? null;
      this.#link.send(FrameType.stream, id, this.#opening(request, clientAddress, timeout));
      stream = new StreamPump(request, this.#link, id);
    } else if (Array.isArray(request) && request[1] instanceof DatagramEndpoint) {
      this.#datagrams = request[1];
      this.#link.send(FrameType.datagram, id, clientAddress, request[0]);
    } else {
      this.#link.send(FrameType.job, id, [request, clientAddress]);
    }
    const job: Job = { ended: Promise.withResolvers(), stream, timeout };
    this.#jobs.set(id, job);
    deadline?.expired.then((error) => this.#expire(id, job, error));
    deadline?.abandoned.then((error) => this.#abandon(id, job, error));
    return job.ended.promise;
  }

  /** Aborts the signal of every handler in the runner. */
  abortSignals(): void {
    this.#closing = true;
    if (this.#state === "serving") this.#link.send(FrameType.closing, 0);
  }

  /** Ends the runner on purpose. Its requests, if it has any, fail with `reason`. */
  stop(reason: unknown): void {
    if (!this.alive) return;
    const busy = this.#jobs.size > 0 || this.#state === "starting";
    this.#state = "lost";
    this.#reason = reason;
    this.#startAlarm.dispose();
    this.#ready.reject(reason);
    for (const { ended, stream, timeout } of this.#jobs.values()) {
      stream?.detach(timeout);
      ended.reject(reason);
    }
    this.#jobs.clear();
    this.#lost.resolve(this.end(busy));
  }

  /** Takes bytes from the channel. */
  protected receive(chunk: Uint8Array): void {
    try {
      this.#reader.push(chunk);
    } catch (error) {
      this.fail(error);
    }
  }

  /** Notes that the runner has died of `error`. */
  protected fail(error: unknown): void {
    if (this.#state === "starting") {
      return this.stop(cannotStart(this.#server, this.name, error));
    }
    // With no request to carry the error to handleError, it would go unseen.
    if (this.alive && this.#jobs.size === 0) {
      logError(this.#server.logger, `Lost ${this.name} between requests`, error);
    }
    this.stop(error);
  }

  #dispatch(frame: Frame): void {
    if (!this.alive) return;
    const { type, id, value } = frame;
    switch (type) {
      case FrameType.ready:
        return this.#welcome();
      case FrameType.fatal:
        return this.fail(unpackError(value as PackedError));
      case FrameType.done:
        return this.#finish(id, value as Outcome);
      case FrameType.expired:
        return void this.#unanswered--;
      case FrameType.call:
        return void this.#answer(id, () => this.#server.call(...value as [string, ...unknown[]]));
      case FrameType.sendto:
        return void this.#answer(id, () => this.#datagrams!.sendto(frame.bytes, value as string));
      default:
        this.#jobs.get(id)?.stream?.receive(frame);
    }
  }

  #welcome(): void {
    this.#link.send(FrameType.address, 0, this.#server.serverAddress);
    this.#state = "serving";
    this.#startAlarm.dispose();
    if (this.#closing) this.abortSignals();
    this.#ready.resolve();
  }

  #opening(
    { localAddress }: StreamSocket,
    clientAddress: unknown,
    timeout: number | null,
  ): Opening {
    const { hostname, port, path } = Object(this.#server.serverAddress);
    const usual = hostname === localAddress?.hostname && port === localAddress?.port &&
      path === localAddress?.path;
    return usual ? [clientAddress, timeout] : [clientAddress, timeout, localAddress];
  }

  #expire(id: number, job: Job, error: Error): void {
    if (this.#jobs.get(id) !== job) return;
    job.expiry = error;
    this.#unanswered++;
    this.#link.send(FrameType.expired, id, packError(error, [ownerOf(error)]));
  }

  #abandon(id: number, job: Job, error: Error): void {
    if (this.#jobs.get(id) !== job) return;
    this.overran(error);
    this.#jobs.delete(id);
    job.stream?.detach(job.timeout);
    job.ended.reject(error);
  }

  #finish(id: number, [timeout, packed]: Outcome): void {
    const job = this.#jobs.get(id);
    const error = packed && unpackError(packed);
    if (!job) return void (packed && logLate(this.#server.logger, undefined, error));
    this.#jobs.delete(id);
    job.stream?.detach(timeout);
    if (job.expiry) this.overran(job.expiry);
    if (packed) job.ended.reject(error);
    else job.ended.resolve(job.stream?.drain());
  }

  async #answer(id: number, work: () => Promise<unknown>): Promise<void> {
    try {
      this.#link.send(FrameType.result, id, await work());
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
