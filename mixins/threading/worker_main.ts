import { messageOf } from "../../servers/runtime/log.ts";
import { scriptUrl } from "../../servers/runtime/script_url.ts";
import { discard, neverKeepFreedMemory } from "../../servers/runtime/allocation.ts";
import { Runner } from "../relay/runner.ts";
import { checkUnbundled, type HandlerSource, type ImportModule } from "../relay/handler_source.ts";

/**
 * The module that a Worker starts from. If it cannot load this one, it posts the reason as text.
 * Its imports are not literal, or `deno test` would type-check them for each handler.
 */
export function workerScript(source: HandlerSource): string {
  checkUnbundled(import.meta.url);
  return scriptUrl(
    `const [entry, source] = ${JSON.stringify([import.meta.url, source])};
    import(entry).then(
      ({ main }) => main(() => import(source.module), source),
      (error) => postMessage(error.message),
    );`,
  );
}

/** Below this, copying a batch is cheaper than handing its buffer over. */
const TRANSFER_SIZE = 16 * 1024;

/** A Worker, from outside or from inside. */
export interface Port {
  postMessage(message: unknown, transfer?: Transferable[]): void;
}

export function postBatch(port: Port, batch: Uint8Array<ArrayBuffer>): void {
  if (batch.buffer.byteLength < TRANSFER_SIZE) port.postMessage(batch);
  else port.postMessage(batch, [batch.buffer]);
}

/** The life of a Worker. */
export async function main(importModule: ImportModule, source: HandlerSource): Promise<void> {
  neverKeepFreedMemory();
  const scope = globalThis as unknown as Port & { name: string; close(): void };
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

  // The server gets no event when a Worker ends itself, so it has to be told.
  const sayGoodbye = (): void => runner.die(new Error(`${scope.name} exited`));
  const { close } = scope;
  addEventListener("unload", sayGoodbye);
  scope.close = () => {
    sayGoodbye();
    close();
  };

  await runner.start(importModule, source);
}
