/** Each thing that can go wrong between a client, the server and its runner. */

import type { ForkingTCPServer, StreamSocket } from "../../../../mod.ts";
import { sleep } from "../../../support/basics.ts";
import { breakPort, breakSocket } from "./sabotage.ts";

/** What a failure may act on. The victim has had some of its dialogue, perhaps none. */
export interface Scene {
  server: InstanceType<typeof ForkingTCPServer>;
  forking: boolean;
  /** The victim's connection, at the server's end. */
  request: StreamSocket;
  /** A seeded whole number below `limit`. */
  random(limit: number): number;
  send(line: string): void;
  /** Goes on with the dialogue, and gives false if the connection ends first. */
  talk(steps: number): Promise<boolean>;
  reset(): void;
  /** Waits until the other requests have ended. */
  alone(): Promise<void>;
}

export interface Failure {
  strike(scene: Scene): unknown;
  /** What the victim's one error has to say. With none, its request may as well end cleanly. */
  error?: RegExp;
  /** What has to be said somewhere: in an error of any request, or in the log. */
  said?: RegExp;
  /** Whether other requests may fail too: those that share its Worker, or any. */
  spreads?: "in a Worker" | "anywhere";
  /** The victim comes under a `requestTimeout`. */
  timed?: boolean;
  onlyForking?: boolean;
  closesServer?: boolean;
}

/** Has the handler do `order`, and talks on until that has ended the connection. */
const ordering = (order: string) => ({ send, random, talk }: Scene) => {
  send(`${order} ${random(5)}`);
  return talk(Infinity);
};

/** Sends `orders`, and from then on neither reads nor closes. */
const stalling = (...orders: string[]) => ({ send }: Scene) => orders.forEach(send);

const trapping = (set: (scene: Scene) => Promise<Trap> | Trap) => async (scene: Scene) => {
  // The trap could spring on a child that is being dismissed, whose channel no longer matters.
  if (scene.forking) await scene.alone();
  using trap = await set(scene);
  while (!trap.sprung && await scene.talk(1));
  await scene.talk(2);
  scene.send("throw");
};

type Trap = ReturnType<typeof breakPort>;

const closing = (settings: object): Failure => ({
  async strike({ server, send, random }) {
    send(["long", "call", "flood", "hang"][random(4)]);
    await sleep(random(20) / 1000);
    await Object.assign(server, settings).serverClose();
  },
  spreads: "anywhere",
  closesServer: true,
});

const TIME_UP = /Cannot finish the request/;
const CHANNEL = /The channel (to|from) .* failed: an injected failure/;
const spreads = "in a Worker";

export const FAILURES: Record<string, Failure> = {
  "the handler throws": { strike: ordering("throw"), error: /injected/ },
  "the runner exits": { strike: ordering("exit"), error: /exited/, spreads },
  "the runner crashes": { strike: ordering("crash"), error: /injected/, spreads },
  "the runner dies": { strike: ordering("die"), error: /exited|SIGKILL/, spreads },
  "the handler aborts": { strike: ordering("abort"), error: /abort\(\)/ },
  "the server aborts": {
    async strike({ request, send, random }) {
      send(["long", "call", "flood"][random(3)]);
      await sleep(random(10) / 1000);
      request.abort();
    },
    error: /abort\(\)/,
  },
  "time is up in a dialogue": { strike: ({ talk }) => talk(Infinity), timed: true, error: TIME_UP },
  "time is up in a flood": { strike: stalling("flood"), timed: true, error: TIME_UP },
  "time is up in a hang": { strike: stalling("hang"), timed: true, error: TIME_UP },
  "time is up in a loop": {
    strike: stalling("spin"),
    timed: true,
    error: TIME_UP,
    onlyForking: true,
  },
  "the client resets": {
    async strike({ send, random, reset }) {
      send(["long", "call", "flood"][random(3)]);
      await sleep(random(10) / 1000);
      reset();
    },
  },
  "the client falls silent": { strike: stalling("timeout"), error: /Cannot (read|write): timed/ },
  "the client stops reading": { strike: stalling("timeout\nflood"), error: /Cannot write: timed/ },
  "the client stops reading, and the runner exits": {
    strike: stalling("timeout\nflood-and-exit"),
    error: /exited|Cannot write: timed/,
    spreads,
  },
  "the server cannot write to the channel": {
    strike: trapping(({ forking, random }) =>
      forking ? breakSocket("write", random(6)) : breakPort(Worker.prototype, random(6))
    ),
    said: CHANNEL,
    spreads: "anywhere",
  },
  "the server finds the channel hung up, though the child lives": {
    strike: trapping(({ random }) =>
      breakSocket("write", random(6), Deno.errors.BrokenPipe as never)
    ),
    said: CHANNEL,
    spreads: "anywhere",
    onlyForking: true,
  },
  "the server cannot read the channel": {
    strike: trapping(({ random }) => breakSocket("read", random(6))),
    said: CHANNEL,
    spreads: "anywhere",
    onlyForking: true,
  },
  "the runner cannot write to the channel": {
    strike: ordering("break-writing"),
    error: /The channel from .* injected|exited with status 1/,
    spreads,
  },
  "the child cannot read the channel": {
    strike: ordering("break-reading"),
    error: /exited with status 1/,
    onlyForking: true,
  },
  "the runner sends nonsense": { strike: ordering("garble"), error: /The channel to/, spreads },
  "the server closes at once": closing({ closeTimeout: 0 }),
  "the server closes soon": closing({ closeTimeout: 0.05 }),
  "the server closes in the background": closing({ closeTimeout: 0.05, blockOnClose: false }),
};
