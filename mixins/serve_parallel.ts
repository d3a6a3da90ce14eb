import { BaseServer } from "../servers/base_server.ts";
import { Backoff } from "../servers/lifecycle/backoff.ts";
import { checkNotImporting } from "../servers/lifecycle/start_checks.ts";
import type { InetAddress } from "../servers/runtime/address.ts";
import { logError, messageOf } from "../servers/runtime/log.ts";
import { ignore } from "../servers/runtime/promises.ts";
import { check, type Rule, wholeNumber } from "../servers/runtime/rules.ts";
import { now, sleep } from "../servers/runtime/timing.ts";
import { checkOptions } from "../servers/settings/spelling.ts";
import type { TCPServer } from "../servers/tcp_server.ts";
import { ServerWorker } from "./threading/server_worker.ts";

/** The options of {@linkcode serveParallel}. */
export interface ParallelOptions {
  /**
   * The number of Workers to start, up to 1,024.
   *
   * @default {navigator.hardwareConcurrency}
   */
  workers?: number;
  /**
   * The URL of the module that exports `makeServer`.
   *
   * @default {Deno.mainModule}
   */
  module?: string | URL;
  /** Aborting this signal stops every server, as `shutdown()` and then `serverClose()` do. */
  signal?: AbortSignal;
  /** Is called once, when all the Workers are listening. */
  onListen?: (address: InetAddress<"tcp">) => unknown;
}

const FUNCTION: Rule = { expected: "a function", accepts: (value) => typeof value === "function" };
const RULES: Record<keyof ParallelOptions, Rule> = {
  workers: wholeNumber(1, 1024),
  module: { expected: "a URL, such as import.meta.url", accepts: (url) => URL.canParse(`${url}`) },
  signal: { expected: "an AbortSignal", accepts: (value) => value instanceof AbortSignal },
  onListen: FUNCTION,
};

/**
 * A Worker that dies is replaced after a pause, which grows with each death. A Worker that has run
 * for longer than this counts as healthy, so its death resets the pause to the shortest one.
 */
const HEALTHY_MILLISECONDS = 10_000;

/**
 * Serves one TCP port from several cores. Each Web Worker imports `makeServer` by its name, calls
 * it, and runs the server that it returns. The Workers share no state, and a Worker that dies is
 * logged and replaced. This function needs Linux, `--unstable-net`, and `--allow-read` for the
 * module that exports `makeServer`.
 *
 * Aborting `signal`, or calling `shutdown()` on any one server, stops all the servers. The promise
 * then resolves once they have all closed.
 *
 * @example
 * ```ts no-eval
 * import { AsyncTCPServer, serveParallel, StreamRequestHandler } from "@socketserver/core";
 *
 * class Echo extends StreamRequestHandler {
 *   override async handle(): Promise<void> {
 *     for await (const line of this.rfile) await this.wfile.write(line);
 *   }
 * }
 *
 * export function makeServer(): AsyncTCPServer {
 *   return new AsyncTCPServer(["localhost", 9999], Echo, { allowReusePort: true });
 * }
 *
 * if (import.meta.main) await serveParallel(makeServer);
 * ```
 *
 * @throws {TypeError} If `makeServer` is not exported, or its server cannot share a port.
 * @throws {Deno.errors.NotSupported} Outside Linux, or without `--unstable-net`.
 * @throws What `makeServer` or `onListen` throws. Every server has then been closed.
 */
export async function serveParallel(
  makeServer: () => TCPServer | Promise<TCPServer>,
  options: ParallelOptions = {},
): Promise<void> {
  checkArguments(makeServer, options);
  const { workers = navigator.hardwareConcurrency, module = Deno.mainModule, signal } = options;
  if (signal?.aborted) return;
  const source = { name: makeServer.name, module: String(module) };
  const stop = new AbortController();
  const forwardAbort = (): void => stop.abort();
  const slots: Promise<void>[] = [];

  function startSlot(slot: number): Promise<InetAddress<"tcp">> {
    const name = `Worker-${slot}`;
    const start = (): ServerWorker => new ServerWorker(source, name, stop);
    const first = start();
    slots.push(first.listening.then(() => supervise(first, name, start, stop.signal), ignore));
    return first.listening;
  }

  signal?.addEventListener("abort", forwardAbort);
  try {
    // The first Worker starts alone. Otherwise a mistake in the server's options, such as a missing
    // `allowReusePort`, could be reported as "address in use" by another Worker.
    const address = await startSlot(1);
    if (!stop.signal.aborted) {
      await Promise.all(Array.from({ length: workers - 1 }, (_, i) => startSlot(i + 2)));
    }
    if (!stop.signal.aborted) await options.onListen?.(address);
  } catch (error) {
    // A Worker that is stopped while it starts also rejects, but that is not a failure.
    if (stop.signal.aborted) return;
    stop.abort();
    throw error;
  } finally {
    await Promise.all(slots);
    signal?.removeEventListener("abort", forwardAbort);
  }
}

function checkArguments(makeServer: unknown, options: ParallelOptions): void {
  checkNotImporting({ spawns: true });
  check("makeServer", makeServer, FUNCTION);
  checkOptions(options, Object.keys(RULES), "serveParallel()");
  for (const [name, value] of Object.entries(options)) {
    if (value !== undefined) check(name, value, RULES[name as keyof ParallelOptions]);
  }
  if (Deno.build.os === "linux") return;
  throw new Deno.errors.NotSupported(
    "Cannot serve in parallel: only Linux spreads connections over the listeners of a port. " +
      "Use a ThreadingTCPServer",
  );
}

/**
 * Replaces `worker` when it dies, and does the same for each replacement. Returns when one of these
 * Workers ends without an error, or ends in any way once `stopping` has aborted.
 */
async function supervise(
  worker: ServerWorker,
  name: string,
  start: () => ServerWorker,
  stopping: AbortSignal,
): Promise<void> {
  const backoff = new Backoff();
  while (true) {
    const since = now();
    const served = await worker.listening.then(() => true, () => false);
    const outcome = await worker.ended;
    if (!outcome) return;
    if (now() - since > HEALTHY_MILLISECONDS) backoff.succeed();
    const { seconds, isNew } = backoff.fail(messageOf(outcome.error));
    if (served) logError(BaseServer.logger, `Lost ${name}`, outcome.error);
    else if (isNew) {
      logError(BaseServer.logger, `Cannot replace ${name}, and will keep trying`, outcome.error);
    }
    if (!stopping.aborted) await sleep(seconds);
    if (stopping.aborted) return;
    worker = start();
  }
}
