/** One server, three clients and one failure, with the checks on how each request ended. */

import { assert, assertEquals, assertMatch } from "@std/assert";
import net from "node:net";
import type { StreamSocket } from "../../../../mod.ts";
import { nextIteration } from "../../../../servers/runtime/timing.ts";
import { sleep, until } from "../../../support/basics.ts";
import { classNamed, recordingLogger } from "../../../support/servers.ts";
import type { Failure } from "./failures.ts";
import { DIALOGUE, Puppet } from "./puppet.ts";

const SLOTS = 3;

type Random = (limit: number) => number;

/** A client that reads only while it waits for an answer, and can reset. */
class Talker {
  readonly socket: net.Socket;
  readonly #lines: AsyncIterator<string>;
  #text = "";

  constructor(port: number, readonly random: Random) {
    this.socket = net.connect(port, "127.0.0.1").setEncoding("utf8").on("error", () => {});
    this.#lines = this.socket[Symbol.asyncIterator]();
  }

  send = (line: string) => void this.socket.write(`${line}\n`);

  /** Gives false if the connection ends first. A wrong answer is a failure of the test. */
  talk = async (steps: number) => {
    for (let step = 0; step < steps; step++) {
      const order = Object.keys(DIALOGUE)[this.random(3)];
      this.send(order);
      let answer;
      do answer = await this.#line(); while (answer && !/^(short|called|x+)$/.test(answer));
      if (answer === null) return false;
      assert(answer === DIALOGUE[order], `the answer to "${order}" has ${answer.length} bytes`);
    }
    return true;
  };

  async #line() {
    while (!this.#text.includes("\n")) {
      const { value } = await this.#lines.next().catch(() => ({ value: undefined }));
      if (value === undefined) return null;
      this.#text += value;
    }
    const [line] = this.#text.split("\n", 1);
    this.#text = this.#text.slice(line.length + 1);
    return line;
  }
}

interface Seen {
  request: StreamSocket;
  errors: string[];
  closes: number;
}

function watchedServer(name: string, random: Random) {
  const seen: Seen[] = [];
  const of = (request: unknown) => seen.find((each) => each.request === request)!;
  class Watched extends classNamed(name) {
    pause = () => sleep(0.001);
    override verifyRequest(request: StreamSocket) {
      seen.push({ request, errors: [], closes: 0 });
      return true;
    }
    override handleError(request: StreamSocket, _: unknown, error: Error) {
      of(request).errors.push(error.message);
    }
    override closeRequest(request: StreamSocket) {
      of(request).closes++;
      return super.closeRequest(request);
    }
  }
  const log = recordingLogger();
  const runners = name.startsWith("Forking")
    ? { maxRequestsPerChild: [1, 100][random(2)] }
    : { maxThreads: 1 + random(3) };
  const options = { logger: log, maxConcurrency: SLOTS, ...runners };
  return { server: new Watched(["127.0.0.1", 0], Puppet, options), seen, log };
}

/** Waits for `work`, but fails where a hang would stall the test for good. */
async function bounded<T>(work: Promise<T>) {
  let over = false;
  work.catch(() => {}).then(() => over = true);
  await until(() => over);
  return await work;
}

export async function playRound(name: string, failure: Failure, seeded: () => Random) {
  const random = seeded();
  const forking = name.startsWith("Forking");
  const { server, seen, log } = watchedServer(name, random);
  const serving = server.serveForever();
  const talkers: Talker[] = [];
  /** One at a time, so that the order of `seen` is that of `talkers`. */
  async function join() {
    const talker = new Talker(server.serverAddress.port, seeded());
    talkers.push(talker);
    await until(() => seen.length === talkers.length);
    return talker;
  }

  const bystanders = [await join(), await join()].map(async (talker) => {
    const whole = await talker.talk(4 + talker.random(12));
    talker.socket.end();
    return whole;
  });
  server.requestTimeout = failure.timed ? (1 + random(200)) / 1000 : null;
  const { send, talk, socket } = await join();
  server.requestTimeout = null;
  await bounded(talk(random(4)));
  const reset = () => void socket.resetAndDestroy();
  const alone = () => until(() => seen[0].closes > 0 && seen[1].closes > 0).then(nextIteration);
  const scene = { server, forking, request: seen[2].request, random, send, talk, reset, alone };
  await bounded(Promise.resolve(failure.strike(scene)));

  // Each request ends, though the victim's client may still be connected.
  const served = await bounded(Promise.all(bystanders));
  await until(() => seen.every(({ closes }) => closes > 0));
  const spreads = failure.spreads === "anywhere" || (failure.spreads && !forking);
  for (const [i, whole] of served.entries()) {
    if (!spreads) assertEquals([whole, seen[i].errors], [true, []], "a bystander is unharmed");
    if (!whole) assertEquals(seen[i].errors.length, 1, "a request that is cut short has an error");
  }
  if (failure.error) assertMatch(seen[2].errors[0] ?? "no error", failure.error);
  if (failure.said) {
    const all = () => [...log.errors, ...seen.flatMap(({ errors }) => errors)].join("\n");
    await until(() => failure.said!.test(all()));
  }

  // Every slot has come back, and has a runner that works.
  if (!failure.closesServer) {
    const next = [];
    for (let i = 0; i < SLOTS; i++) next.push(await join());
    for (const talker of next) assert(await bounded(talker.talk(1)), `${seen.at(-1)!.errors}`);
    for (const talker of next) talker.socket.end();
    await until(() => seen.every(({ closes }) => closes > 0));
  }
  await bounded(server.serverClose().then(() => serving));
  for (const { socket } of talkers) socket.destroy();

  /** To be called once nothing is left that could still end a request or report on one. */
  return () => {
    assertEquals(seen.filter(({ errors, closes }) => closes !== 1 || errors.length > 1), []);
    const lost = /^Lost (a spare child|.* between requests)/;
    assertEquals([log.warnings, log.errors.filter((line) => !lost.test(line))], [[], []]);
    assert(log.errors.length <= (failure.spreads ? 1 : 0), log.errors.join("\n"));
  };
}
