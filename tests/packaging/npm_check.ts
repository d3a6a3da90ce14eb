/** The package under `node_modules`, from a tarball and from git. Needs npm and git. */
import { pathToFileURL } from "node:url";
import { assertEquals } from "@std/assert";
import config from "../../deno.json" with { type: "json" };
import { outputOf } from "../interop/programs.ts";
import { tryAsAUser } from "./as_a_user.ts";
import { copyCheckout, scratchFolder } from "./copies.ts";
import { serveRegistry } from "./registry.ts";

/** `prepare` makes the package from a copy of the checkout, and gives what `npm install` takes. */
function testInstalling(title: string, prepare: (copy: string) => Promise<string>) {
  Deno.test(`the package works from ${title}, and never asks JSR`, async (t) => {
    const source = await prepare(await copyCheckout());
    const cwd = scratchFolder();
    // Without this file, npm would install into any folder above that has one.
    Deno.writeTextFileSync(`${cwd}/package.json`, "{}");
    await outputOf(["npm", "install", "--no-audit", source], { cwd });

    const folder = `node_modules/${config.name}`;
    const installed = [...Deno.readDirSync(`${cwd}/${folder}`)].map(({ name }) => name);
    assertEquals(installed.sort(), ["LICENSE", "README.md", "dist", "package.json"]);

    await using jsr = await serveRegistry([]);
    await tryAsAUser(t, {
      cwd,
      specifier: config.name,
      runAs: `npm:${config.name}`,
      jsrUrl: jsr.url,
    });
    assertEquals(jsr.requests, []);
  });
}

testInstalling("the tarball of `deno task pack`", async (copy) => {
  await outputOf([Deno.execPath(), "task", "pack"], { cwd: copy });
  return `${copy}/socketserver-core-${config.version}.tgz`;
});

testInstalling("a git repository", async (copy) => {
  const git = ["git", "-c", "user.name=test", "-c", "user.email=test@localhost", "-C", copy];
  await outputOf([...git, "init"]);
  await outputOf([...git, "add", "."]);
  await outputOf([...git, "commit", "--no-gpg-sign", "--message", "Copy the checkout"]);
  return `git+${pathToFileURL(copy)}`;
});
