/** Builds the server of the case. Each hook notes its call, and then follows the case's steps. */

import type { BaseServer, StreamSocket } from "../../mod.ts";
import { sleep } from "../support/basics.ts";
import { counting } from "../support/wrapper.ts";
import { hasDeadline, isDatagram, isRelayed, isStream } from "./case.ts";
import { jobAt, peerConnects, peerListens } from "./clients.ts";
import { DatagramHandler, JobHandler, StreamHandler } from "./handlers.ts";
import { CASE, labelOf, library, programError } from "./setup.ts";
import { happened, note, trace } from "./trace.ts";

const DEADLINE = hasDeadline(CASE) ? CASE.requestTimeout! : 0;
const HAS_SOCKET = isStream(CASE) || isDatagram(CASE);

/** Runs the steps of a hook. It stays synchronous until a step waits, as a real hook would. */
function perform<T>(hook: string, id: number, callSuper: () => T, script?: string): T {
  const actions: Record<string, () => unknown> = {
    super: callSuper,
    refuse: () => note("refused", id),
    slow: () => sleep(0.03),
    // The first ends within the quarter second that a request gets to unwind, the second after it.
    late: () => sleep(DEADLINE + 0.06),
    later: () => sleep(DEADLINE + 0.35),
    never: () => new Promise(() => {}),
    pipe: () => writeToBrokenPipe(id),
    throw() {
      note("threw", id, labelOf(hook, id));
      throw programError(labelOf(hook, id));
    },
  };
  function run([step, ...rest]: string[], result?: unknown): unknown {
    if (!step) return result;
    const next = (value: unknown) => run(rest, step === "super" ? value : result);
    const value = actions[step]();
    return value instanceof Promise ? value.then(next) : next(value);
  }
  return run((script ?? CASE.requests[id]?.hooks[hook] ?? "super").split(" ")) as T;
}

async function writeToBrokenPipe(id: number) {
  const [near, far] = library.socketpair();
  far.close();
  await near.sendall("audit").catch((error) => {
    near.close();
    note("threw", id, labelOf("getRequest", id));
    throw Object.assign(error, { message: labelOf("getRequest", id), stack: undefined });
  });
}

/** A `getRequest` that fails before it takes a request recovers, or none would ever be taken. */
function hasRecovered(id: number) {
  const failures = trace.filter(({ detail }) => detail === labelOf("getRequest", id));
  if (failures.length === 0) return false;
  const over = failures.length >= 50 || performance.now() / 1000 > failures[0].seconds + 0.1;
  return over || CASE.requests[id].hooks.getRequest !== "pipe";
}

/** Runs one task at a time. Each starts from a callback of the last, and so in its async context. */
const tasks: (() => Promise<unknown>)[] = [];
function enqueue(task: () => void | Promise<void>) {
  return new Promise<void>((resolve, reject) => {
    const advance = () => (tasks.shift(), tasks[0]?.());
    const run = () => Promise.try(task).then(resolve, reject).then(() => setTimeout(advance, 20));
    if (tasks.push(run) === 1) run();
  });
}

/**
 * Notes "overdue" once the server's own timer must have fired, however loaded the machine is. Late
 * timers fire in no fixed order, so the note waits for a further timer and for the end of its batch.
 */
const clocks = new Map<number, ReturnType<typeof setTimeout>>();
function startClock(id: number) {
  const ring = () => setTimeout(() => setImmediate(() => note("overdue", id)), 10);
  if (DEADLINE) clocks.set(id, setTimeout(ring, (DEADLINE + 0.02) * 1000));
}

const ids = new Map<unknown, number>();
const taken: number[] = [];
/** The request that a hook last passed to `super`, which tells equal jobs apart in the next hook. */
let passed = -1;

function enter(hook: string, request: unknown, detail?: unknown) {
  let id = ids.get(request) ?? -1;
  if (CASE.transport === "equal jobs") {
    // Where nothing shows which job is meant, the nth call counts for the nth job.
    const nth = taken[trace.filter(({ what }) => what === hook).length] ?? taken.at(-1);
    id = /verify|Error|shutdown/.test(hook) ? nth : passed;
    if (hook === "processRequest") id = trace.findLast(({ what }) => what === "verifyRequest")!.id;
  }
  note(hook, id, detail);
  return id;
}

const wrappers = new Set<unknown>();
const kindOf = (request: unknown) => wrappers.has(request) ? "wrapper" : "original";

function wrap(hook: string, request: unknown, id: number) {
  if (hook !== CASE.wrapIn) return request;
  let wrapper;
  // A handler cannot use the array, so `finishRequest` only ever takes that off.
  if (CASE.wrapAs === "array" && hook !== "finishRequest") wrapper = [request, "tenant"];
  else if (isStream(CASE)) wrapper = counting(request as StreamSocket);
  else wrapper = isDatagram(CASE) ? [...request as unknown[]] : { job: request };
  ids.set(wrapper, id);
  wrappers.add(wrapper);
  return wrapper;
}

const unwrap = (request: unknown) =>
  Array.isArray(request) && request[1] === "tenant" ? request[0] : request;

function baseClass(): typeof BaseServer<unknown, unknown> {
  if (HAS_SOCKET) return Reflect.get(library, `${CASE.mode}${CASE.transport}Server`);
  const mixIn = Reflect.get(library, `${CASE.mode}MixIn`);
  return mixIn?.(library.BaseServer) ?? library.BaseServer;
}

export const closed = Promise.withResolvers<void>();

class GeneratedServer extends baseClass() {
  #next = 0;
  /** The requests that were passed to `super.finishRequest`, and whose handler has not begun. */
  #starting = new Set<number>();

  override async getRequest(): Promise<[unknown, unknown]> {
    const id = this.#next;
    note("getRequest", id);
    const take = async (): Promise<[unknown, unknown]> => {
      const pair = HAS_SOCKET ? await super.getRequest() : [await jobAt(id), null];
      this.#next++;
      note("accepted", id);
      ids.set(pair[0], id);
      // A silent client cannot say which request it is, so its address does.
      if (isStream(CASE)) Object.assign(pair[1] as object, { id });
      return [pair[0], CASE.copiesAddress ? structuredClone(pair[1]) : pair[1]];
    };
    const script = hasRecovered(id) ? "super" : undefined;
    const [request, address] = await perform("getRequest", id, take, script);
    taken.push(id);
    note("taken", id);
    return [wrap("getRequest", request, id), address];
  }

  override verifyRequest(request: unknown, address: unknown) {
    const id = enter("verifyRequest", request);
    startClock(id);
    return perform("verifyRequest", id, () => super.verifyRequest(request, address));
  }

  override processRequest(request: unknown, address: unknown) {
    const id = enter("processRequest", request);
    const callSuper = () => {
      note("super.processRequest", passed = id);
      return super.processRequest(wrap("processRequest", request, id), address);
    };
    if (CASE.queue !== "detached") {
      const queued = CASE.queue === "processRequest";
      return perform("processRequest", id, queued ? () => enqueue(callSuper) : callSuper);
    }
    clearTimeout(clocks.get(id));
    // Even the first task waits, so that the hook has returned before `super` is called.
    if (tasks.length === 0) enqueue(() => {});
    enqueue(() => {
      note("restarted", id);
      const processed = callSuper();
      startClock(id);
      return processed;
    }).catch((error) => this.#giveUp(request, address, error));
  }

  /** Only a server with no mix-in rejects, and the request that it rejects is the program's. */
  async #giveUp(request: unknown, address: unknown, error: unknown) {
    const caught = (error: unknown) => note("caught", -1, Deno.inspect(error));
    await Promise.try(() => this.handleError(request, address, error)).catch(caught);
    await Promise.try(() => this.shutdownRequest(request)).catch((error) => {
      caught(error);
      if (isStream(CASE)) unwrap(request).close();
    });
  }

  override finishRequest(request: unknown, address: unknown) {
    const id = enter("finishRequest", request);
    const callSuper = async () => {
      note("super.finishRequest", id);
      this.#starting.add(id);
      try {
        await super.finishRequest(wrap("finishRequest", unwrap(request), id), address);
      } finally {
        if (!isRelayed(CASE)) this.#starting.delete(id);
      }
    };
    const queued = CASE.queue === "finishRequest";
    return perform("finishRequest", id, queued ? () => enqueue(callSuper) : callSuper);
  }

  override handleError(request: unknown, address: unknown, error: unknown) {
    const id = enter("handleError", request, Deno.inspect(error));
    return perform("handleError", id, () => super.handleError(request, address, error));
  }

  override shutdownRequest(request: unknown) {
    const id = enter("shutdownRequest", request, kindOf(request));
    return perform("shutdownRequest", id, () => (passed = id, super.shutdownRequest(request)));
  }

  override closeRequest(request: unknown) {
    const id = enter("closeRequest", request, kindOf(request));
    return perform("closeRequest", id, () => super.closeRequest(unwrap(request)));
  }

  /** Notes that a handler has begun. One that cannot tell its request gets the oldest. */
  begin(claim: number | undefined, pid: number) {
    const id = claim ?? [...this.#starting][0];
    this.#starting.delete(id);
    note("began", id, pid);
    return id;
  }

  note = note;
  peerListens = peerListens;
  peerConnects = peerConnects;
  untilClosed = () => closed.promise;
}

export function makeServer(folder: string) {
  const { mode, transport, requestTimeout, closeTimeout, prefork } = CASE;
  const address = transport.startsWith("Unix") ? `${folder}/server` : ["127.0.0.1", 0];
  const Handler = isStream(CASE) ? StreamHandler : isDatagram(CASE) ? DatagramHandler : JobHandler;
  return new GeneratedServer(HAS_SOCKET ? address : null, Handler as never, {
    requestTimeout,
    closeTimeout,
    logger: { error: (line) => note("error", -1, line), warn: (line) => note("warn", -1, line) },
    ...(mode === "Forking" && prefork && { maxRequestsPerChild: 100 }),
  });
}

/** Whether the request has been shut down, or `getRequest` took it and then threw. */
export const isOver = (id: number) =>
  happened("shutdownRequest", id) ||
  (happened("accepted", id) && CASE.requests[id].hooks.getRequest === "super throw");
