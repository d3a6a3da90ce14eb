import { fileURLToPath } from "node:url";
import { assertEquals } from "@std/assert";
import { attempt } from "../interop/programs.ts";

/** Runs `deno publish --dry-run`, which has to pass, and gives its log and the files it lists. */
export async function dryRun(copy: string) {
  const { code, stdout, stderr } = await attempt(
    [Deno.execPath(), "publish", "--dry-run", "--allow-dirty"],
    { cwd: copy },
  );
  const log = stdout + stderr;
  assertEquals(code, 0, log);
  const files = [...log.matchAll(/^ +(file:\S+) \(/gm)]
    .map(([, url]) => fileURLToPath(url).slice(copy.length + 1));
  return { log, files };
}
