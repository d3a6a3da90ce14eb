import type { BaseServer } from "./base_server.ts";
import { Lifecycle } from "./lifecycle/lifecycle.ts";
import { unwrap } from "./lifecycle/request_table.ts";
import { unlessAborted } from "./runtime/promises.ts";
import { check, SECONDS_OR_NULL, show } from "./runtime/rules.ts";
import { nextIteration, within } from "./runtime/timing.ts";
import {
  isStreamSocket,
  liveSignalOf,
  type ReadOptions,
  reasonOf,
  type StreamSocket,
} from "./streams/stream_socket.ts";

/**
 * Waits until any of `sources` is ready, and returns the sources that are ready. A server is ready
 * when a request is waiting. A connection is ready when a read would not wait: it has bytes, has
 * ended or has failed. No request or byte is consumed. The result may be empty if `timeout` seconds
 * pass, or if one of the servers closes during the wait. A `timeout` of `null` sets no limit.
 *
 * @example One loop for two servers
 * ```ts no-eval
 * import { select, StreamRequestHandler, TCPServer } from "@socketserver/core";
 *
 * await using a = new TCPServer(["localhost", 9998], StreamRequestHandler);
 * await using b = new TCPServer(["localhost", 9999], StreamRequestHandler);
 * while (true) {
 *   for (const server of await select([a, b])) await server.handleRequest();
 * }
 * ```
 *
 * @throws {TypeError} If a source is neither a server nor a connection.
 * @throws {Deno.errors.BadResource} If a server is already closed, or not bound, at the call.
 * @throws The reason of `options.signal`, if the signal aborts.
 */
export async function select<Source extends Pick<BaseServer, "handleRequest"> | StreamSocket>(
  sources: readonly Source[],
  timeout: number | null = null,
  options?: ReadOptions,
): Promise<Source[]> {
  check("timeout", timeout, SECONDS_OR_NULL);
  // If the signal is an `AbortSignal.timeout()` that expires, `liveSignalOf` and `reasonOf` mark
  // its error as the fault of `client`, so that a silent client is not logged as a bug. A
  // connection with the role "own" was opened by the program itself, so it is not a client. If
  // `sources` has no client, `{}` leaves the error unmarked.
  const client =
    sources.map(unwrap).find((connection) => connection && connection.role !== "own") ?? {};
  const signal = liveSignalOf(options, client);
  const { promise: woken, resolve: wake } = Promise.withResolvers<void>();
  const cleanup = new AbortController();
  try {
    const tests = sources.map((source) =>
      Lifecycle.find(source)
        ? watchServer(Lifecycle.of(source), wake, cleanup.signal)
        : watchSocket(source, wake, cleanup.signal)
    );
    await within(timeout, unlessAborted(woken, signal));
    // Wait one event loop iteration so that the other sources can become ready too. Otherwise a
    // busy source could starve the rest.
    await nextIteration();
    if (signal?.aborted) throw reasonOf(signal, client);
    return sources.filter((_, i) => tests[i]());
  } finally {
    wake();
    cleanup.abort("select() has ended");
  }
}

/**
 * Calls `wake` when the server may have a request waiting, until `cleanup` aborts. Returns a
 * function that checks whether a request is waiting.
 */
function watchServer(lifecycle: Lifecycle, wake: () => void, cleanup: AbortSignal): () => boolean {
  const prefetcher = lifecycle.requirePrefetcher("select");
  cleanup.addEventListener("abort", prefetcher.watch(wake));
  if (prefetcher.poll()) wake();
  return () => !lifecycle.closed && prefetcher.poll();
}

/**
 * Calls `wake` once a read of `socket` would not wait. Watching stops when `cleanup` aborts.
 * Returns a function that checks whether the socket is ready.
 */
function watchSocket(socket: unknown, wake: () => void, cleanup: AbortSignal): () => boolean {
  if (!isStreamSocket(socket) || typeof socket.peek !== "function") {
    throw new TypeError(`Cannot select ${show(socket)}: it must be a server or a connection`);
  }
  let ready = false;
  async function watch(): Promise<void> {
    let last: unknown;
    while (!ready) {
      const error = await (socket as StreamSocket).peek(1, { signal: cleanup }).catch((error) =>
        error
      );
      // The socket's `timeout` applies to reads and not to `select()`, so peek again after a
      // `TimedOut`. Each peek that times out gets a new error, whereas a connection that has failed
      // permanently repeats one error object. The same object twice therefore counts as ready.
      ready = !(error instanceof Deno.errors.TimedOut) || error === last;
      last = error;
    }
  }
  watch().then(wake, wake);
  return () => ready;
}
