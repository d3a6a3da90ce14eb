import { assert, assertEquals, assertFalse, assertMatch } from "@std/assert";
import { rejects } from "node:assert";
import { createHash } from "node:crypto";
import { cpSync, existsSync } from "node:fs";
import config from "../../deno.json" with { type: "json" };
import * as fallback from "../../tools/fallback/assert.ts";
import { finish, ROOT, scratch } from "../heartbeat/harness.ts";

const MODULE = "export const real = true;\n";

/** A copy of the project with an empty cache, whose JSR is a server on loopback. */
function project({ jsrAnswers }: { jsrAnswers: boolean }) {
  const folder = scratch();
  for (const path of ["deno.json", "tools"]) {
    cpSync(`${ROOT}/${path}`, folder.path(path), { recursive: true });
  }
  const requests: string[] = [];
  const jsr = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, ({ url }) => {
    requests.push(url);
    return jsrAnswers ? registryFile(url) : new Response("blocked", { status: 403 });
  });
  const env = { JSR_URL: `http://127.0.0.1:${jsr.addr.port}`, DENO_DIR: folder.path("cache") };
  const deno = (...args: string[]) =>
    finish([Deno.execPath(), ...args], { cwd: folder.path(""), env });
  return {
    requests,
    deno,
    setup: (...flags: string[]) => deno("run", "-qA", "tools/setup.ts", ...flags),
    isLinked: () => existsSync(folder.path(".linked")),
    async [Symbol.asyncDispose]() {
      await jsr.shutdown();
      folder[Symbol.dispose]();
    },
  };
}

/** Serves the same one-line package under each name and version that the project pins. */
function registryFile(url: string): Response {
  if (url.endsWith("/meta.json")) {
    const pins = Object.values(config.imports).map((specifier) => specifier.split("@").at(-1));
    return Response.json({ versions: Object.fromEntries(pins.map((version) => [version, {}])) });
  }
  if (!url.endsWith("_meta.json")) return new Response(MODULE);
  const checksum = `sha256-${createHash("sha256").update(MODULE).digest("hex")}`;
  return Response.json({
    exports: { ".": "./mod.js" },
    manifest: { "/mod.js": { size: MODULE.length, checksum } },
  });
}

Deno.test("where JSR answers, set-up does nothing", async () => {
  await using copy = project({ jsrAnswers: true });
  assertEquals(await copy.setup(), { code: 0, stdout: [], stderr: [] });
  assertFalse(copy.isLinked());
});

Deno.test("where JSR does not, set-up says so in a line, links the fallback and asks no more", async () => {
  await using copy = project({ jsrAnswers: false });
  const { code, stderr } = await copy.setup();
  assertEquals([code, stderr.length], [0, 1]);
  assertMatch(stderr[0], /^JSR cannot be reached.*tools\/fallback/);

  copy.requests.length = 0;
  assertEquals(await copy.setup(), { code: 0, stdout: [], stderr: [] });
  const program = 'import "@std/cli"; import "@std/log"; import { assert } from "@std/assert";';
  assertEquals((await copy.deno("eval", `${program} console.log(assert.name)`)).stdout, ["assert"]);
  assertEquals(copy.requests, []);
});

Deno.test("--offline links without asking, and --unlink undoes it", async () => {
  await using copy = project({ jsrAnswers: true });
  assertEquals((await copy.setup("--ofline")).code, 2);
  await copy.setup("--offline");
  assert(copy.isLinked());
  assertEquals(copy.requests, []);
  await copy.setup("--unlink");
  const program = 'import { real } from "@std/log"; console.log(real)';
  assertEquals((await copy.deno("eval", program)).stdout, ["true"]);
});

Deno.test("each assertion of the fallback fails when it should", async () => {
  const failures = [
    () => fallback.assert(0),
    () => fallback.assertFalse(1),
    () => fallback.assertEquals([{ a: Uint8Array.of(1) }], [{ a: Uint8Array.of(2) }]),
    () => fallback.assertNotEquals([1], [1]),
    () => fallback.assertMatch("a", /b/),
    () => fallback.assertStringIncludes("a", "b"),
    () => fallback.assertInstanceOf({}, Error),
    () => fallback.assertLess(1, 1),
    () => fallback.assertLessOrEqual(NaN, 1),
    () => fallback.assertGreater(1, 1),
    () => fallback.assertGreaterOrEqual(0, 1),
    () => fallback.assertThrows(() => {}),
    () => fallback.assertThrows(() => JSON.parse("{"), RangeError),
    () => fallback.assertThrows(() => JSON.parse("{"), SyntaxError, "another message"),
    () => fallback.assertRejects(() => Promise.resolve()),
    () => fallback.assertRejects(() => JSON.parse("{")),
    () => fallback.assertRejects(() => Promise.reject(new Error("a")), Error, "b"),
  ];
  // Node's own check, since the project's may be the very code under test.
  for (const failure of failures) {
    await rejects(async () => await failure(), { name: "AssertionError" }, String(failure));
  }
});
