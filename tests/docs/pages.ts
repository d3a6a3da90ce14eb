import { ROOT } from "../heartbeat/harness.ts";

/** The code blocks of a page in `docs/`, from `heading` on. They import this checkout. */
export function blocksOf(page: string, heading = "") {
  const text = Deno.readTextFileSync(`${ROOT}/docs/${page}`);
  if (!text.includes(`# ${heading}`)) throw new Error(`${page} has no heading ${heading}`);
  return [...text.slice(text.indexOf(`# ${heading}`)).matchAll(/^```.*\n([^]*?)^```$/gm)]
    .map(([, code]) =>
      code.replace('from "@socketserver/core"', `from "${import.meta.resolve("../../mod.ts")}"`)
    );
}
