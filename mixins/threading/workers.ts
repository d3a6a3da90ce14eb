/** How a Worker starts and ends, whether it runs handlers or a whole server. */

import { neverKeepFreedMemory } from "../../servers/runtime/bytes.ts";
import { scriptUrl } from "../../servers/runtime/script_url.ts";
import { checkUnbundled, type HandlerSource } from "../relay/handler_source.ts";

/** Something to post messages to: a `Worker` object, or the global scope inside a Worker. */
export interface Port {
  postMessage(message: unknown, transfer?: Transferable[]): void;
}

/** The global scope of the Worker that this code runs in. */
export const scope = globalThis as unknown as Port & { name: string; close(): void };

/**
 * Starts a Worker that runs the function `main` of the module `entry`. `main` receives two
 * arguments: the first is a function that imports `source.module`, and the second is `source`. If
 * the Worker cannot load `entry`, it posts the error message as a string. The generated script
 * passes variables to `import()`, because with string literals `deno test` would type-check the
 * imports for each Worker.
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
 * Sets up the current Worker. The parent gets no event when a Worker ends itself with `Deno.exit()`
 * or `close()`, so every Worker's `main` must call this function, with an `onExit` that notifies
 * the parent. `onExit` is called in both of those cases.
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
