/** Imports point one way. `docs/architecture.md` has the same map, with what each folder holds. */

import { assert, assertEquals } from "@std/assert";
import { globSync } from "node:fs";
import { posix } from "node:path";

/** A file may import from its own folder, and from any that is listed after it. */
const LAYERS = [
  "heartbeat",
  "heartbeat/monitor",
  "heartbeat/web",
  "heartbeat/storage",
  "heartbeat/alerts",
  "heartbeat/hosts",
  "heartbeat/sender",
  "heartbeat/cli",
  "heartbeat/protocol",
  ".",
  "mixins",
  "mixins/forking",
  "mixins/threading",
  "mixins/relay",
  "handlers",
  "servers",
  "servers/lifecycle",
  "servers/datagrams",
  "servers/sockets",
  "servers/native",
  "servers/streams",
  "servers/settings",
  "servers/runtime",
];

/** A folder that is not listed belongs to its parent, unless that has layers of its own. */
function layerOf(file: string) {
  const folder = posix.dirname(file).split("/").slice(0, 2).join("/");
  return LAYERS.indexOf(folder);
}

function importsOf(file: string, source: string) {
  return [...source.matchAll(/\b(?:from |import[ (])"(\.[^"]+)"/g)]
    .map(([, specifier]) => posix.join(posix.dirname(file), specifier));
}

function faultsIn(file: string, source: string) {
  if (layerOf(file) < 0) return [`${file} is in no layer`];
  return importsOf(file, source)
    .filter((target) => layerOf(target) < layerOf(file))
    .map((target) => `${file} imports ${target}`);
}

/** Each way by which a file comes to import itself, also for its types alone. */
function cyclesIn(sources: Map<string, string>) {
  const cycles: string[] = [];
  const seen = new Set<string>();
  function visit(file: string, path: string[]) {
    if (path.includes(file)) cycles.push([...path.slice(path.indexOf(file)), file].join(" > "));
    if (seen.has(file)) return;
    seen.add(file);
    for (const target of importsOf(file, sources.get(file) ?? "")) visit(target, [...path, file]);
  }
  for (const file of sources.keys()) visit(file, []);
  return cycles;
}

const ROOT = `${import.meta.dirname}/..`;
const SOURCES = new Map(
  globSync(["mod.ts", "{servers,handlers,mixins,heartbeat}/**/*.ts"], { cwd: ROOT })
    .map((file) => [file.replaceAll("\\", "/"), Deno.readTextFileSync(`${ROOT}/${file}`)]),
);

Deno.test("no import points up, or leads back", () => {
  assert(SOURCES.has("servers/runtime/log.ts"));
  assertEquals([...SOURCES].flatMap(([file, source]) => faultsIn(file, source)), []);
  assertEquals(cyclesIn(SOURCES), []);
});

Deno.test("a cycle is found, of any length", () => {
  const imports = (name: string) => `import type { A } from "./${name}";`;
  const sources = { a: imports("b"), b: imports("c"), c: imports("d") + imports("a"), d: "" };
  assertEquals(cyclesIn(new Map(Object.entries(sources))), ["a > b > c > a"]);
});

Deno.test("an import that points up is found, in each of its forms", () => {
  for (const form of ['import type { A } from "%";', 'export * from "%";', 'import("%");']) {
    assertEquals(faultsIn("servers/runtime/a.ts", form.replace("%", "../streams/input.ts")), [
      "servers/runtime/a.ts imports servers/streams/input.ts",
    ]);
    assertEquals(faultsIn("servers/streams/a.ts", form.replace("%", "../runtime/log.ts")), []);
  }
  assertEquals(faultsIn("servers/misc/a.ts", ""), ["servers/misc/a.ts is in no layer"]);
});

// Most of Node's modules double the time that the library takes to load, in each child too.
Deno.test("the library imports no package, and only the lightest of Node's modules", () => {
  const imported = [...SOURCES].filter(([file]) => !file.startsWith("heartbeat/"))
    .flatMap(([, source]) => [...source.matchAll(/^import (?!type )[^"]*"([^.][^"]*)"/gm)]);
  assertEquals(imported.map(([, specifier]) => specifier), ["node:async_hooks"]);
});
