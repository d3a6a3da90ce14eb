import { globSync } from "node:fs";
import { posix } from "node:path";
import { assert, assertEquals } from "@std/assert";
import { ROOT } from "../heartbeat/harness.ts";
import { exists } from "../support/basics.ts";

const PAGES = globSync(["README.md", "CONTRIBUTING.md", "docs/**/*.md"], { cwd: ROOT });

const proseOf = (page: string) =>
  Deno.readTextFileSync(`${ROOT}/${page}`).replace(/^```[^]*?^```$/gm, "");

/** As GitHub makes them. */
function anchorsOf(page: string) {
  return [...proseOf(page).matchAll(/^#+ (.*)/gm)]
    .map(([, title]) => title.toLowerCase().replace(/[^\w -]/g, "").replaceAll(" ", "-"));
}

function linksIn(page: string, text: string) {
  return [...text.matchAll(/\]\((?!https?:)([^)#]*)#?([^)]*)\)/g)]
    .map(([, path, anchor]) => [path ? posix.join(posix.dirname(page), path) : page, anchor]);
}

function brokenLinks(page: string, text: string) {
  return linksIn(page, text)
    .filter(([path, anchor]) =>
      !exists(`${ROOT}/${path}`) || (anchor && !anchorsOf(path).includes(anchor))
    )
    .map((link) => `${page}: ${link.join("#")}`);
}

Deno.test("every link in the manual leads to a file, and to a heading in it", () => {
  assertEquals(PAGES.flatMap((page) => brokenLinks(page, proseOf(page))), []);
  assertEquals(
    brokenLinks("docs/guide.md", "[a](gone.md) [b](#set-up) [c](tls.md#gone)").length,
    2,
  );
});

Deno.test("the README lists every page", () => {
  const listed = linksIn("README.md", proseOf("README.md")).map(([path]) => path);
  assert(PAGES.includes("docs/monitor/alerts.md"));
  assertEquals(PAGES.filter((page) => !listed.includes(page)), ["README.md"]);
});
