/** How a Worker starts and ends, whether it runs handlers or a whole server. */

import { neverKeepFreedMemory } from "../../servers/runtime/bytes.ts";
import { scriptUrl } from "../../servers/runtime/script_url.ts";
import { checkUnbundled, type HandlerSource } from "../relay/handler_source.ts";

/** A Worker, from outside or from inside. */
export interface Port {
  postMessage(message: unknown, transfer?: Transferable[]): void;
}

/** The Worker that this code runs in. */
export const scope = globalThis as unknown as Port & { name: string; close(): void };

/**
 * Starts a Worker that runs the function `main` of the module `entry`. If it cannot load that, it
 * posts the reason as text. Its imports are not literal, or `deno test` would type-check each.
 */
export function startWorker(entry: string, source: HandlerSource, name: string): Worker {
  checkUnbundled(entry);
  neverKeepFreedMemory();
  const script = `const [entry, source] = ${JSON.stringify([entry, source])};
    import(entry).then(
      ({ main }) => main(() => import(source.module), source),
      (error) => postMessage(error.message),
    );`;
  return new Worker(scriptUrl(script), { type: "module", name });
}

/**
 * For `main` to call. The parent gets no event when a Worker ends itself, so `onExit` must tell it.
 */
export function enterWorker(onExit: () => void): void {
  neverKeepFreedMemory();
  addEventListener("unload", onExit);
  const { close } = scope;
  scope.close = () => {
    onExit();
    close();
  };
}
