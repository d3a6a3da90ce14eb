/** Copies of the checkout, so that no check builds in it or depends on what was built there. */
import { cpSync } from "node:fs";
import config from "../../deno.json" with { type: "json" };
import { ROOT } from "../heartbeat/harness.ts";
import { outputOf } from "../interop/programs.ts";
import { exists, tempFolder } from "../support/basics.ts";

/** A scratch folder that lasts until the tests of the calling file are over. */
export function scratchFolder() {
  const folder = tempFolder();
  globalThis.addEventListener("unload", () => folder[Symbol.dispose]());
  return Deno.realPathSync(folder.path);
}

/** What a fresh clone would hold if all the present work were committed. */
export async function copyCheckout() {
  const copy = `${scratchFolder()}/checkout`;
  const listing = await outputOf(["git", "ls-files", "-z", "-co", "--exclude-standard"]);
  for (const path of listing.split("\0")) {
    if (path && exists(`${ROOT}/${path}`)) cpSync(`${ROOT}/${path}`, `${copy}/${path}`);
  }
  return copy;
}

/** The `@std` packages that the monitor imports, each as its stand-in under the pinned version. */
export const STAND_INS = (["cli", "log"] as const).map((name) => ({
  name: `@std/${name}`,
  version: config.imports[`@std/${name}`].split("@").at(-1)!,
  exports: { ".": "./mod.ts" },
  files: { "mod.ts": Deno.readTextFileSync(`${ROOT}/tools/fallback/${name}.ts`) },
}));

/** A copy whose `@std` links lie outside it, since Deno will not publish with a link inside. */
export async function publishableCopy() {
  const copy = await copyCheckout();
  const links = STAND_INS.map(({ files, ...manifest }) => {
    const link = `../${manifest.name}`;
    Deno.mkdirSync(`${copy}/${link}`, { recursive: true });
    Deno.writeTextFileSync(`${copy}/${link}/deno.json`, JSON.stringify(manifest));
    Deno.writeTextFileSync(`${copy}/${link}/mod.ts`, files["mod.ts"]);
    return link;
  });
  Deno.writeTextFileSync(`${copy}/deno.json`, JSON.stringify({ ...config, links }));
  return copy;
}
