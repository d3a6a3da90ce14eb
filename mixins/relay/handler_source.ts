/**
 * A class cannot be sent to a runner (a Worker or a child process). So the server sends the name
 * and module URL of the handler class, and the runner imports the class from there.
 */

import type { HandlerClass } from "../../servers/lifecycle/handler_class.ts";
import { importWithoutServers } from "../../servers/lifecycle/start_checks.ts";
import { show } from "../../servers/runtime/rules.ts";

export interface HandlerSource {
  readonly name: string;
  readonly module: string;
}

export type ImportModule = () => Promise<Record<string, unknown>>;

export function sourceOf(Handler: HandlerClass): HandlerSource {
  // A handler class gives the URL of its module in the static field `module`. An inherited value is
  // ignored, because it locates the base class, and `Handler` may be defined elsewhere.
  const module = Object.hasOwn(Handler, "module") ? Handler.module : Deno.mainModule;
  if (module === undefined || !URL.canParse(module)) {
    throw new TypeError(`its "module" is ${show(module)}. Write: static module = import.meta.url`);
  }
  return { name: Handler.name, module: String(module) };
}

/**
 * Throws if this package has been bundled into one file, because a runner starts by importing one
 * module of this package on its own. `entry` is the `import.meta.url` of that module, and equals
 * the URL of the present file only in a bundle.
 */
export function checkUnbundled(entry: string): void {
  if (entry !== import.meta.url) return;
  throw new Deno.errors.NotSupported(
    "@socketserver/core has been bundled into one file, and has to load its own modules there. " +
      "Keep it out of the bundle, as `deno bundle --packages=external` does",
  );
}

/**
 * Imports the module, and returns the exported function or class whose `name` property is `name`,
 * if there is one. It may be exported under another name, such as `default`.
 */
export async function loadExport(
  importModule: ImportModule,
  { name, module }: HandlerSource,
): Promise<unknown> {
  const exports = await importWithoutServers(module, importModule);
  return [exports[name], ...Object.values(exports)].find((value) =>
    typeof value === "function" && value.name === name
  );
}

export async function loadHandler(
  importModule: ImportModule,
  source: HandlerSource,
): Promise<HandlerClass<unknown>> {
  const Handler = await loadExport(importModule, source);
  if (Handler) return Handler as HandlerClass<unknown>;
  throw new Error(
    `${source.module} does not export it. Write \`export class ${
      source.name || "Name"
    }\` at the top level of ` +
      "its module. If that is not the main module, also give it `static module = import.meta.url`",
  );
}
