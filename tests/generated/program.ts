/**
 * Runs one case, and prints its trace. It is a process of its own, so that a crash or a leak is
 * that case's alone. What must happen in the end is awaited here, and `promises.ts` judges the rest.
 */

import { isRunning, sleep } from "../support/basics.ts";
import { hasDeadline, isRelayed, isStream, needsForce } from "./case.ts";
import { cleanUps, send } from "./clients.ts";
import { hasTimers, leftover } from "./leftovers.ts";
import { closed, isOver, makeServer } from "./server.ts";
import { CASE } from "./setup.ts";
import { expect, expectExit, happened, note, trace } from "./trace.ts";

const all = (what: string) => trace.filter((event) => event.what === what);
const isEndless = (id: number) => /signal|hang|spin/.test(CASE.requests[id].handler);

/** Names a request that should get further while the server is open. */
function unfinishedRequest() {
  const isStuck = (id: number) =>
    !hasDeadline(CASE) && (isEndless(id) || needsForce(CASE.requests[id]));
  // A stuck handler keeps the others from their turn, or hides which of the equal jobs are over.
  const blocks = CASE.mode === "" || CASE.queue === "finishRequest" ||
    CASE.transport === "equal jobs";
  if (blocks && all("began").some(({ id }) => isStuck(id))) return;
  for (const [id, plan] of CASE.requests.entries()) {
    if (isStuck(id) && happened("began", id)) continue;
    if (!isOver(id)) return `request ${id} is never ${happened("taken", id) ? "closed" : "taken"}`;
    const reads = isStream(CASE) && /polite|silent|half-closes/.test(plan.client);
    if (reads && !happened("received", id)) return `client ${id} never sees its connection end`;
  }
}

/** Names a handler that its deadline should have stopped. */
function unstoppedHandler() {
  for (const { id, detail: pid } of hasDeadline(CASE) ? all("began") : []) {
    // A write can fail before the endless step. The handler then ends in time, and keeps its child.
    const inTime = all("ended").some((event) => event.id === id && !event.detail);
    if (CASE.mode === "Forking" && isEndless(id) && !inTime && isRunning(Number(pid))) {
      return `the child of request ${id} outlives its deadline`;
    }
    const waits = !isRelayed(CASE) && CASE.requests[id].handler.includes("signal");
    if (waits && !happened("ended", id)) return `the signal of request ${id} never aborts`;
  }
}

function expectSettled(promise: number, what: string, work: Promise<unknown>) {
  let settled = false;
  work.catch((error) => note("caught", -1, Deno.inspect(error))).then(() => settled = true);
  return expect(promise, () => !settled && what);
}

const server = makeServer(Deno.args[0]);
const serving = server.serveForever();
serving.catch((error) => happened("closing") || note("crashed", -1, error));

const timeToClose = () => happened(CASE.closeAfter, CASE.closeAt);
for (const [id, { delay }] of CASE.requests.entries()) {
  if (delay) await sleep(delay);
  if (!timeToClose()) await send(id, server.serverAddress);
}
await expect(1, () => !timeToClose() && unfinishedRequest());
await expect(2, () => !timeToClose() && unstoppedHandler());

// The wait lets the server take an error that `getRequest` has just thrown, which closing would drop.
await sleep(0);
note("closing");
if (CASE.shutdownFirst) {
  await server.shutdown();
  await expectSettled(5, "serveForever() never returns", serving);
}
note("serverClose");
await expectSettled(5, "serverClose() never returns", server.serverClose());
await expectSettled(5, "serveForever() never returns", serving);
note("closed");
closed.resolve();

await expect(1, () => {
  const open = all("taken").find(({ id }) => !isOver(id));
  return open && `request ${open.id} is never closed`;
});
await expect(2, () => {
  const running = !isRelayed(CASE) && all("began").find(({ id }) => !happened("ended", id));
  return running && `the handler of request ${running.id} is never told to stop`;
});
// A hook that is still waiting may yet start a handler, which then needs its clients and peers.
await expect(5, () => hasTimers() && "a timer is left");
for (const cleanUp of cleanUps) await cleanUp();
note("done");
await expect(5, leftover);
expectExit();
