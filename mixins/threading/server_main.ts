/** The entry module of a Worker that runs a whole server for `serveParallel`. */

import { Lifecycle } from "../../servers/lifecycle/lifecycle.ts";
import type { InetAddress } from "../../servers/runtime/address.ts";
import { show } from "../../servers/runtime/rules.ts";
import { nextIteration } from "../../servers/runtime/timing.ts";
import { finishSending, watchClosingConnections } from "../../servers/sockets/own_connection.ts";
import type { TCPServer } from "../../servers/tcp_server.ts";
import { type HandlerSource, type ImportModule, loadExport } from "../relay/handler_source.ts";
import { type PackedError, packError } from "../relay/packed_error.ts";
import { enterWorker, scope } from "./workers.ts";

/** The URL from which a Worker imports {@linkcode main}, however the package was installed. */
export const SERVER_ENTRY: string = import.meta.url;

/**
 * A message from the Worker to the main thread. `stopping` means that `serveForever()` has
 * returned. `sending` means that the server has closed, and that the Worker is waiting until the
 * sockets which its handlers opened and closed have sent their remaining output. Any message in the
 * other direction asks the Worker to stop.
 */
export type Report =
  | { type: "listening"; address: InetAddress<"tcp">; closeTimeout: number | null }
  | { type: "stopping" }
  | { type: "sending" }
  | { type: "ended"; error?: PackedError };

function report(message: Report): void {
  scope.postMessage(message);
}

export async function main(importModule: ImportModule, source: HandlerSource): Promise<void> {
  enterWorker(() => report({ type: "ended", error: packError(new Error(`${scope.name} exited`)) }));
  let server: TCPServer | undefined;
  addEventListener("message", () => server ? server.shutdown() : report({ type: "ended" }));
  try {
    await serve(server = await makeServer(importModule, source));
    report({ type: "ended" });
  } catch (error) {
    report({ type: "ended", error: packError(error) });
  }
}

async function makeServer(importModule: ImportModule, source: HandlerSource): Promise<TCPServer> {
  const { name, module } = source;
  const make = await loadExport(importModule, source) as (() => unknown) | undefined;
  if (!make) {
    throw new TypeError(
      `Cannot serve in parallel: ${module} does not export ${name || "the function"}. Write ` +
        `\`export function ${name || "makeServer"}\` at the top level of its module. If that is ` +
        "not the main module, name it in the option `module`",
    );
  }
  const server = await make();
  if (Lifecycle.find(server)) return server as TCPServer;
  throw new TypeError(
    `Cannot serve in parallel: ${name}() must return a server, not ${show(server)}`,
  );
}

async function serve(server: TCPServer): Promise<void> {
  const lifecycle = Lifecycle.of(server);
  try {
    const reason = refusalReason(server, lifecycle);
    if (reason) throw new TypeError(`Cannot serve in parallel: ${reason}`);
    const serving = server.serveForever();
    // If the server cannot serve, `serving` rejects within one event loop iteration. Waiting that
    // long keeps such a server from being reported as listening.
    await Promise.race([serving, nextIteration()]);
    report({ type: "listening", address: server.serverAddress, closeTimeout: server.closeTimeout });
    await serving;
    report({ type: "stopping" });
  } finally {
    await server.serverClose();
    await lifecycle.drained;
    report({ type: "sending" });
    const done = new Promise<void>((resolve) => watchClosingConnections((any) => any || resolve()));
    await finishSending(done, scope.name, server.logger);
  }
}

/** Returns the reason why `server` cannot be used with `serveParallel`, if there is one. */
function refusalReason(server: TCPServer, lifecycle: Lifecycle): string | undefined {
  if (server.socketType !== "stream" || server.addressFamily === "unix") {
    return "only a TCP port can be shared. For another socket, use a Threading server";
  }
  if (lifecycle.executor) return "the server is in a Worker already. Make it an AsyncTCPServer";
  if (!server.allowReusePort) return "the server needs the option { allowReusePort: true }";
  if (lifecycle.anyPort) return "with port 0, each Worker gets another port. Name the port";
}
