import type { BaseServer } from "./base_server.ts";
import { Lifecycle } from "./lifecycle/lifecycle.ts";
import { check, SECONDS_OR_NULL } from "./runtime/rules.ts";
import { nextTurn, within } from "./runtime/timing.ts";

/**
 * Waits until any of `servers` has a request waiting, and gives those that have. After `timeout`
 * seconds, or when one of them is closed, the list may be empty.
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
 */
export async function select<Server extends Pick<BaseServer, "handleRequest">>(
  servers: readonly Server[],
  timeout: number | null = null,
): Promise<Server[]> {
  check("timeout", timeout, SECONDS_OR_NULL);
  const lifecycles = servers.map((server) => Lifecycle.of(server));
  const sources = lifecycles.map((lifecycle) => lifecycle.source("select"));
  const waiting = (): Server[] =>
    servers.filter((_, i) => !lifecycles[i].closed && sources[i].poll());

  const { promise: arrived, resolve } = Promise.withResolvers<void>();
  const unwatches = sources.map((source) => source.watch(resolve));
  // Even with a request in hand, the others get a turn to show theirs, so that none is starved.
  await (waiting().length > 0 ? nextTurn() : within(timeout, arrived));
  const ready = waiting();
  for (const unwatch of unwatches) unwatch();
  return ready;
}
