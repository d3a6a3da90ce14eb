/** The case and the library under test. Workers and children inherit both with the environment. */

import type * as socketserver from "../../mod.ts";
import type { Case } from "./case.ts";

export const CASE: Case = JSON.parse(Deno.env.get("GENERATED_CASE")!);
export const library: typeof socketserver = await import(Deno.env.get("GENERATED_LIBRARY")!);

/** Makes an error of the program. Its label is how `promises.ts` finds it in a log. */
export function programError(label: string) {
  return new (CASE.errors === "Error" ? Error : Deno.errors.BrokenPipe)(label);
}

export const labelOf = (thrower: string, id: number) => `<${thrower} ${id} failed>`;
