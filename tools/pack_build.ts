/**
 * Builds `dist/`, the package as npm ships it. Deno runs no TypeScript under `node_modules`, so
 * each module becomes JavaScript with its declarations beside it. Nothing is bundled, because
 * Workers and children import modules of the package by their own URLs.
 *
 * An npm install has to run where JSR cannot be reached, so the monitor's two `@std` imports are
 * always the stand-ins of `tools/fallback/`.
 *
 * @module
 */
import { globSync, rmSync } from "node:fs";
import { posix, resolve } from "node:path";
import config from "../deno.json" with { type: "json" };

const STAND_INS = new Map([
  ["@std/cli", "tools/fallback/cli.ts"],
  ["@std/log", "tools/fallback/log.ts"],
]);

const SPECIFIER = /(?<=\b(?:from |import[ (])")[^"]+/g;

/**
 * Copies `module` into `folder`, and rewrites its `@std` imports as relative paths to the
 * stand-ins. An import map would not work, because the generated declarations ignore it.
 */
function stage(module: string, folder: string): void {
  const parent = posix.dirname(module);
  const text = Deno.readTextFileSync(module).replace(SPECIFIER, (specifier) => {
    const standIn = STAND_INS.get(specifier);
    return standIn ? `./${posix.relative(parent, standIn)}` : specifier;
  });
  Deno.mkdirSync(`${folder}/${parent}`, { recursive: true });
  Deno.writeTextFileSync(`${folder}/${module}`, text);
}

async function transpile(modules: string[], dist: string): Promise<void> {
  const folder = Deno.makeTempDirSync({ prefix: "socketserver-pack-" });
  try {
    for (const module of modules) stage(module, folder);
    const { compilerOptions, unstable } = config;
    Deno.writeTextFileSync(`${folder}/deno.json`, JSON.stringify({ compilerOptions, unstable }));
    const { success } = await new Deno.Command(Deno.execPath(), {
      args: ["transpile", "--quiet", "--declaration", "--outdir", dist, ...modules],
      cwd: folder,
    }).spawn().status;
    if (!success) throw new Error(`Cannot build ${dist}: deno transpile failed, as shown above`);
  } finally {
    Deno.removeSync(folder, { recursive: true });
  }
}

/**
 * Fixes a file that `deno transpile` wrote: changes its relative `.ts` imports to `.js`, and
 * removes the `amd-module` line, which names the temporary build folder.
 */
function relink(path: string): void {
  const text = Deno.readTextFileSync(path)
    .replace(/^\/\/\/ <amd-module .*\n/, "")
    .replace(SPECIFIER, (specifier) => specifier.replace(/^(\..*)\.ts$/, "$1.js"));
  Deno.writeTextFileSync(path, text);
}

Deno.chdir(new URL("../", import.meta.url));
const published = globSync(config.publish.include.flatMap((path) => [path, `${path}/**`]))
  .filter((path) => path.endsWith(".ts"))
  .map((path) => path.replaceAll("\\", "/"));

rmSync("dist", { recursive: true, force: true });
await transpile([...published, ...STAND_INS.values()], resolve("dist"));
for (const path of globSync("dist/**/*.{js,ts}")) relink(path);
