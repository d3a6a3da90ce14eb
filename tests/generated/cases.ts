/** Generates cases. The first choice of each dimension is the plainest, and shrinking tends to it. */

import fc from "fast-check";
import { type Case, hasDeadline, needsForce, type Plan } from "./case.ts";

function weighted<T>(...choices: [value: T, weight: number][]) {
  return fc.constantFrom(...choices.flatMap(([value, weight]) => Array<T>(weight).fill(value)));
}

/** Gives `usual` `weight` times as often as each of the others. */
function mostly<const T>(usual: T, weight: number, ...others: T[]) {
  return fc.constantFrom(...Array<T>(weight).fill(usual), ...others);
}

const ANY_HOOK = ["slow super", "super slow", "late super", "throw", "super throw"];
/** Only the hooks that `requestTimeout` covers may take for ever. */
const TIMED_HOOK = [...ANY_HOOK, "later super", "super late", "late throw", "later throw", "never"];

const hooks = fc.record({
  getRequest: mostly("super", 40, ...ANY_HOOK, "pipe", "pipe"),
  verifyRequest: mostly("super", 100, ...TIMED_HOOK, "refuse", "slow refuse"),
  processRequest: mostly("super", 40, ...TIMED_HOOK, "late super", "later super"),
  finishRequest: mostly("super", 50, ...TIMED_HOOK),
  handleError: mostly("super", 20, ...ANY_HOOK),
  shutdownRequest: mostly("super", 40, ...ANY_HOOK),
  closeRequest: mostly("super", 40, ...ANY_HOOK),
});

const handler = fc.tuple(
  mostly("", 6, "write", "flood"),
  weighted(["", 5], ["slow", 3], ["line", 2], ["signal", 4], ["hang", 2], ["spin", 1]),
  mostly("", 4, "stray"),
  weighted(["", 4], ["write", 4], ["flood", 2], ["connect", 1], ["listen", 1]),
  mostly("", 3, "throw"),
).map((steps) => steps.filter(Boolean).join(" "));

const plan = fc.record({
  delay: mostly(0, 3, 0.05, 0.15),
  client: mostly("polite", 3, "silent", "half-closes", "hangs up", "resets", "never reads"),
  handler,
  hooks,
});

export const cases: fc.Arbitrary<Case> = fc.record({
  // A Worker is slow to start, and a child slower still.
  mode: weighted(["Async", 5], ["", 3], ["Threading", 2], ["Forking", 2]),
  transport: mostly("TCP", 3, "UDP", "UDP", "UnixStream", "UnixDatagram", "jobs", "equal jobs"),
  requestTimeout: weighted([null, 2], [0.25, 5], [0.75, 1], [600, 1]),
  closeTimeout: mostly(600, 1, null, 0, 0.1),
  prefork: fc.boolean(),
  errors: mostly("Error", 3, "BrokenPipe"),
  wrapIn: mostly("", 5, "getRequest", "getRequest", "processRequest", "finishRequest"),
  wrapAs: fc.constantFrom("object", "array"),
  copiesAddress: mostly(false, 3, true),
  queue: weighted(["", 4], ["finishRequest", 4], ["processRequest", 1], ["detached", 1]),
  closeAfter: mostly("all", 7, "sent", "taken", "began", "ended"),
  closeAt: fc.nat(3),
  shutdownFirst: fc.boolean(),
  // With `minLength`, shrinking would never drop the last request.
  requests: fc.array(plan, { maxLength: 4 }).filter(({ length }) => length > 0),
}).map(makeSound);

/** Takes out what would be the program's own fault, such as waiting for ever with no time limit. */
function makeSound(raw: Case): Case {
  // A job that `processRequest` replaces has no identity left, since its address is null. From a
  // callback the server cannot recognise it, and among equal jobs the trace cannot.
  const lost = raw.transport === "equal jobs" ||
    (raw.transport === "jobs" && raw.queue === "processRequest");
  const wrapIn = lost && raw.wrapIn === "processRequest" ? "finishRequest" : raw.wrapIn;
  const requests = raw.requests.map((plan) => makePlanSound({ ...raw, wrapIn }, plan));
  const sound = { ...raw, wrapIn, requests, closeAt: raw.closeAt % requests.length };
  const stuck = !hasDeadline(raw) && requests.some(needsForce);
  if (stuck && raw.closeTimeout !== 0) sound.closeTimeout = 0.1;
  return sound;
}

function makePlanSound(raw: Case, plan: Plan): Plan {
  // `finishRequest` replaces a job by wrapping it, or by taking it out of its array.
  const replaced = raw.transport.endsWith("jobs") &&
    (raw.wrapIn === "finishRequest" || (raw.wrapIn !== "" && raw.wrapAs === "array"));
  const hooks = Object.entries(plan.hooks).filter(([hook, steps]) => {
    if (steps === "super" || (steps === "never" && !hasDeadline(raw))) return false;
    // The server takes jobs that are equal, or replaced, from a callback queue in their order.
    const overtaken = hook === raw.queue && /^(slow|late|never)/.test(steps);
    if ((raw.transport === "equal jobs" || replaced) && overtaken) return false;
    // A job that the queue's callback replaces looks like a second handler of the job before it,
    // such as a retry, for as long as one of that job's hooks is running.
    const outlasts = /^(finish|handle|shutdown|close)/.test(hook) && /slow|late/.test(steps);
    if (replaced && raw.queue === "finishRequest" && outlasts) return false;
    // A hook that has given its request away has no more say in it.
    return !(hook === "processRequest" && raw.queue === "detached");
  });
  const handler = raw.mode === "Forking" ? plan.handler : plan.handler.replace("spin", "slow");
  return { ...plan, handler, hooks: Object.fromEntries(hooks) };
}
