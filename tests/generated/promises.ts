/**
 * Judges a trace by the five promises of `docs/architecture.md`. Load can only delay an event, so
 * a check relies on the order of events, or on a least time between two of them.
 */

import { type Case, hasDeadline, isRelayed, isStream } from "./case.ts";
import type { Event } from "./trace.ts";

export const PROMISES = [
  "A request that was taken is closed exactly once, and handleError hears of it at most once",
  "Only its own deadline times a request out, and then it stops the handler",
  "What a handler wrote arrives whole and in order, or somebody is told",
  "An error of the program never vanishes and never spins a loop, and no other is logged as one",
  "A server that has closed leaves no descriptor, timer, listener or child",
];

export interface Outcome {
  trace: Event[];
  code: number;
  stderr: string;
}

const LABEL = /<\w+ \d failed>/;
const TIMED_OUT = /^TimedOut/;
/** A timer may fire a little early by the clock that the trace uses. */
const SLACK_SECONDS = 0.01;

/** Gives each breach of a promise, as its number and what happened. */
export function judge(c: Case, { trace, code, stderr }: Outcome): [number, string][] {
  const all = (what: string, id?: number) =>
    trace.filter((event) => event.what === what && (id === undefined || event.id === id));
  /** The place of an event in the trace. One that never happened comes after every other. */
  const at = (what: string, id?: number) => {
    const [event] = all(what, id);
    return event ? trace.indexOf(event) : Infinity;
  };
  const has = (what: string, id?: number) => at(what, id) < Infinity;
  const ids = all("taken").map(({ id }) => id);
  const log = [...all("error"), ...all("warn")];
  /** The closing hooks cannot tell equal jobs apart, and nor can a handler in a Worker or child. */
  const equal = c.transport === "equal jobs";
  const knowsHandler = !(equal && isRelayed(c));
  /** A hook that throws after `super` has the connection closed under its running handler. */
  const cutShort = c.requests.some(({ hooks }) => hooks.processRequest === "super throw");

  /** Whether a value that `processRequest` passes on may be reported or closed beside its request. */
  function countsSeparately(hook: string, id: number) {
    const steps = c.requests[id]?.hooks.processRequest;
    if (c.wrapIn !== "processRequest" || hook === "began") return false;
    if (isStream(c) && c.wrapAs === "object") {
      return hook !== "handleError" && (steps?.startsWith("super ") || hasDeadline(c));
    }
    return steps === "super throw" || hasDeadline(c);
  }

  function* closedOnce() {
    for (const hook of ["handleError", "shutdownRequest", "closeRequest", "began"]) {
      for (const id of new Set(all(hook).map(({ id }) => id))) {
        if (!ids.includes(id)) yield `${hook} ran for request ${id}, which was not taken`;
        // The detail of a closing hook says which of the two values it was given.
        const calls = all(hook, id);
        const values = hook === "handleError" ? 2 : new Set(calls.map(({ detail }) => detail)).size;
        if (calls.length > (countsSeparately(hook, id) ? values : 1)) {
          yield `${hook} ran twice for request ${id}`;
        }
      }
    }
    for (const id of has("done") ? ids : []) {
      const skipped = c.requests[id].hooks.shutdownRequest === "throw";
      if (!skipped && !has("closeRequest", id)) yield `closeRequest never ran for request ${id}`;
      if (has("refused", id) && has("began", id)) yield `request ${id} was refused and served`;
      const explained = ["began", "refused", "handleError"].some((what) => has(what, id));
      if (!equal && !explained && at("shutdownRequest", id) < at("closing")) {
        yield `request ${id} was closed unserved, and nobody was told`;
      }
    }
  }

  function* ownDeadline() {
    const dueOf = (id: number) =>
      ((all("restarted", id)[0] ?? all("taken", id)[0])?.seconds ?? Infinity) +
      (c.requestTimeout ?? Infinity) - SLACK_SECONDS;
    const dues = ids.map(dueOf).sort((a, b) => a - b);
    const reports = all("handleError").filter(({ detail }) => TIMED_OUT.test(detail));
    for (const [nth, { id, seconds }] of reports.entries()) {
      if (seconds < (equal ? dues[nth] : dueOf(id))) yield `request ${id} timed out early`;
    }
    for (const { id, seconds, detail } of knowsHandler ? all("ended") : []) {
      if (TIMED_OUT.test(detail) && seconds < dueOf(id)) yield `signal ${id} timed out early`;
      if (!detail || at("closing") < at("ended", id) || TIMED_OUT.test(detail)) continue;
      yield `signal ${id} aborted for no reason`;
    }
    for (const id of knowsHandler ? ids : []) {
      const overdue = at("overdue", id);
      if (!has("began", id) || overdue > at("closing")) continue;
      if (overdue < at("super.finishRequest", id)) yield `handler ${id} ran after its deadline`;
      if (overdue > at("ended", id)) continue;
      if (!equal && has("done") && !has("handleError", id)) yield `request ${id} never timed out`;
      // A Worker's last note may have been on its way when the deadline passed.
      const reason = all("ended", id)[0]?.detail;
      if (reason === "AbortError" || (reason === "" && !isRelayed(c))) {
        yield `signal ${id} did not abort at its deadline`;
      }
    }
  }

  function* arrivesWhole() {
    const isCut = ({ detail }: Event) => !LABEL.test(detail);
    const isShort = ({ id, detail }: Event, sent: string) =>
      Number(detail) < Number(all(sent, id).at(-1)?.detail);
    for (const { what, id, detail } of trace) {
      if (detail === "garbled") yield `the bytes ${what} for request ${id} are garbled`;
    }
    // An error of the program is no reason to lose output, but it may hide a later cut.
    const mayCut = hasDeadline(c) || (c.closeTimeout ?? 1) < 1 || cutShort;
    for (const { id } of all("received").filter((event) => isShort(event, "wrote"))) {
      const told = all("handleError", id).some((event) => mayCut || isCut(event));
      if (!told) yield `client ${id} lost output, and nobody was told`;
    }
    for (const { id } of all("downloaded").filter((event) => isShort(event, "uploaded"))) {
      const told = [...all("handleError", equal ? undefined : id), ...log].some(isCut);
      // A closed socket waits only two seconds for its peer, which load can hold up for longer.
      const stalled = all("progress", id)[0]?.seconds - all("peer", id)[0].seconds > 1.5;
      if (!told && !stalled) yield `the peer of handler ${id} lost output, and nobody was told`;
    }
  }

  function* errorsSurface() {
    const firstLine = (text: string) => text.trim().split("\n", 2).join("").slice(0, 150);
    if (code !== 0) yield `the program exited with status ${code}: ${firstLine(stderr)}`;
    else if (stderr) yield `the console was used in place of the logger: ${firstLine(stderr)}`;
    for (const { detail } of all("crashed")) yield `serveForever() threw ${detail}`;

    const heard = [...all("handleError"), ...all("caught"), ...log];
    for (const [label, thrown] of Map.groupBy(all("threw"), ({ detail }) => detail)) {
      // A back-off of 5 ms that doubles allows five calls in the tenth of a second of failure.
      if (thrown.length > 20) yield `${label} spins the loop`;
      if (!has("done") || heard.some(({ detail }) => detail.includes(label))) continue;
      // Closing drops what `getRequest` throws after it, or has thrown ahead of the loop. The loop
      // of a server with no socket shows that it has taken an error by asking again.
      const since = trace.slice(trace.indexOf(thrown[0])).map(({ what }) => what);
      const untaken = c.transport.endsWith("jobs") && !since.includes("getRequest");
      if (label.startsWith("<getRequest") && (untaken || !since.includes("serverClose"))) continue;
      // A Worker or child that is stopped by force may not get to send its error.
      const stopped = all("handleError", equal ? undefined : thrown[0].id)
        .some(({ detail }) => /^(TimedOut|Interrupted)/.test(detail));
      // If a hook's error came first, `handleError` does not hear of that stop.
      const unheard = cutShort && (hasDeadline(c) || (c.closeTimeout ?? 1) < 1);
      if (!(isRelayed(c) && label.startsWith("<handle ") && (stopped || unheard))) {
        yield `${label} vanished`;
      }
    }

    for (const [i, { what, detail }] of log.entries()) {
      // When `handleError` throws, the error that it was given is logged too, whatever that was.
      if (log[i + 1]?.detail.includes("<handleError")) continue;
      if (LABEL.test(detail) || (cutShort && /BadResource|closed/.test(detail))) continue;
      if (what === "error") yield `a stack was logged: ${firstLine(detail)}`;
      else if (/reset|pipe|refused/i.test(detail)) yield `a hang-up was logged: ${detail}`;
    }
  }

  // The fifth promise is all about what must happen in the end, which the program itself awaits.
  const checks = [closedOnce, ownDeadline, arrivesWhole, errorsSurface];
  const breaches = checks.flatMap((check, i) => [...check()].map((what) => [i + 1, what]));
  for (const { id, detail } of all("never")) breaches.push([id, detail]);
  if (breaches.length === 0 && !has("done")) breaches.push([4, "the program stopped silently"]);
  return breaches as [number, string][];
}
