/** What `deno publish` would send to JSR. Needs git. */
import { fileURLToPath } from "node:url";
import { assertEquals, assertFalse, assertStringIncludes } from "@std/assert";
import config from "../../deno.json" with { type: "json" };
import npm from "../../package.json" with { type: "json" };
import { outputOf } from "../interop/programs.ts";
import { publishableCopy } from "./copies.ts";
import { dryRun } from "./dry_run.ts";

const copy = await publishableCopy();
const deno = (...args: string[]) => outputOf([Deno.execPath(), ...args], { cwd: copy });
const ENTRIES = Object.values(config.exports);

/** The files of the copy that `entry` imports, and the packages. */
async function importsOf(entry: string) {
  const { modules } = JSON.parse(await deno("info", "--json", entry));
  const urls: string[] = modules.map(({ specifier }: { specifier: string }) => specifier);
  const places = urls.map((url) => url.startsWith("file:") ? fileURLToPath(url) : url);
  return {
    files: places.filter((at) => at.startsWith(copy)).map((at) => at.slice(copy.length + 1)),
    packages: places.filter((at) => !at.startsWith(copy) && !at.startsWith("node:")),
  };
}

Deno.test("publishing finds no slow type, and lists just what the exports import", async () => {
  const { log, files } = await dryRun(copy);
  assertStringIncludes(log, "Checking for slow types");
  assertFalse(/warning\[(?!unanalyzable-dynamic-import)/.test(log), log);

  const needed = new Set(["LICENSE", "README.md", "deno.json"]);
  for (const entry of ENTRIES) for (const file of (await importsOf(entry)).files) needed.add(file);
  assertEquals(files.toSorted(), [...needed].sort());
  assertEquals(files.filter((file) => file.startsWith("tools/")), []);
});

Deno.test("the library itself imports no package", async () => {
  assertEquals((await importsOf("mod.ts")).packages, []);
});

Deno.test("every export is documented", async () => {
  await deno("doc", "--lint", ...ENTRIES);
});

Deno.test("the examples in JSDoc and in the README type-check", async () => {
  await deno(
    "check",
    "--doc-only",
    ...config.publish.include.filter((at) => !/^(LIC|deno)/.test(at)),
  );
});

Deno.test("package.json has the name, version, licence and exports of deno.json", () => {
  const built = Object.entries(config.exports)
    .map(([name, path]) => [name, path.replace(/^\.(.*)\.ts$/, "./dist$1.js")]);
  assertEquals(
    [npm.name, npm.version, npm.license, Object.entries(npm.exports)],
    [config.name, config.version, config.license, built],
  );
});
