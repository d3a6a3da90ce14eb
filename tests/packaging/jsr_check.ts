/** The package as `jsr:@socketserver/core`, from a registry on loopback. Needs git. */
import config from "../../deno.json" with { type: "json" };
import { tryAsAUser } from "./as_a_user.ts";
import { publishableCopy, scratchFolder, STAND_INS } from "./copies.ts";
import { dryRun } from "./dry_run.ts";
import { serveRegistry } from "./registry.ts";

/** Publishing writes the import map into each module, since a registry serves no map. */
function asPublished(text: string) {
  const imports: Record<string, string> = config.imports;
  return text.replace(/(?<=from ")@std\/\w+/g, (name) => imports[name]);
}

Deno.test("the package works from JSR, in an empty folder", async (t) => {
  const copy = await publishableCopy();
  const files = Object.fromEntries(
    (await dryRun(copy)).files
      .map((path) => [path, asPublished(Deno.readTextFileSync(`${copy}/${path}`))]),
  );
  await using registry = await serveRegistry([{ ...config, files }, ...STAND_INS]);
  await tryAsAUser(t, {
    cwd: scratchFolder(),
    specifier: `jsr:${config.name}`,
    runAs: `jsr:${config.name}`,
    jsrUrl: registry.url,
  });
});
