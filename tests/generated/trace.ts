/** The events of the running case, in order. Each is printed at once, so a crash loses none. */

import { unwatchedTimeout } from "./leftovers.ts";

export interface Event {
  what: string;
  /** The index of the request, or -1 for an event of the whole server. */
  id: number;
  detail: string;
  seconds: number;
}

export const trace: Event[] = [];

const PATIENCE = Number(Deno.env.get("GENERATED_PATIENCE"));

export function note(what: string, id = -1, detail: unknown = "") {
  const event = { what, id, detail: String(detail), seconds: performance.now() / 1000 };
  trace.push(event);
  console.log(JSON.stringify(event));
}

export const happened = (what: string, id = -1) =>
  trace.some((event) => event.what === what && event.id === id);

/** Ends the program with the verdict that `promise` is broken, because `what` never happened. */
function giveUp(promise: number, what: string) {
  note("never", promise, what);
  Deno.exit();
}

/** Waits until `missing` names nothing. It gives up only after a long time with no event at all. */
export async function expect(promise: number, missing: () => string | false | undefined) {
  const start = performance.now() / 1000;
  for (let what; (what = missing());) {
    const quiet = performance.now() / 1000 - Math.max(start, trace.at(-1)?.seconds ?? 0);
    if (quiet > PATIENCE) giveUp(promise, what);
    await new Promise((resolve) => unwatchedTimeout(resolve, 10));
  }
}

export function expectExit() {
  const timer = unwatchedTimeout(() => giveUp(5, "the process does not exit"), PATIENCE * 1000);
  Deno.unrefTimer(timer);
}
