import { messageOf } from "../../servers/runtime/log.ts";
import { discard } from "../../servers/runtime/bytes.ts";
import { Runner } from "../relay/runner.ts";
import type { HandlerSource, ImportModule } from "../relay/handler_source.ts";
import { enterWorker, type Port, scope } from "./workers.ts";

/** The URL from which a Worker imports {@linkcode main}, however the package was installed. */
export const WORKER_ENTRY: string = import.meta.url;

/**
 * `postBatch` copies a buffer of fewer bytes than this to the other thread, because that is cheaper
 * than transferring the buffer.
 */
const TRANSFER_SIZE = 16 * 1024;

export function postBatch(port: Port, batch: Uint8Array<ArrayBuffer>): void {
  if (batch.buffer.byteLength < TRANSFER_SIZE) port.postMessage(batch);
  else port.postMessage(batch, [batch.buffer]);
}

/**
 * The entry point of a Worker that runs handlers. It connects a `Runner` to the server's thread.
 */
export async function main(importModule: ImportModule, source: HandlerSource): Promise<void> {
  const runner = new Runner(
    (batch) => postBatch(scope, batch),
    (error) => scope.postMessage(`The channel from ${scope.name} failed: ${messageOf(error)}`),
  );
  addEventListener("message", (event) => {
    const { data } = event as MessageEvent;
    runner.receive(data);
    discard(data);
  });
  addEventListener("messageerror", () => {
    runner.die(new Error(`The channel to ${scope.name} failed: a message could not be read`));
  });

  enterWorker(() => runner.die(new Error(`${scope.name} exited`)));
  await runner.start(importModule, source);
}
