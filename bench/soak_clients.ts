/** The clients of `soak.ts`. A good one gives whether it was answered rightly. */

import { once } from "node:events";
import dgram from "node:dgram";
import net from "node:net";
import { sleep } from "./processes.ts";

type Client = (port: number) => Promise<boolean | void>;

/** Each kind, with how many there are of it in a thousand. */
export type Mix = [share: number, client: Client][];

/** No client waits longer. The server should have ended each request long before. */
const PATIENCE_MS = 20_000;

/** Connects, lets `act` do its part, and gives all that came back once the connection has ended. */
function visit(port: number, act: (socket: net.Socket) => unknown): Promise<string> {
  return new Promise((resolve) => {
    let reply = "";
    const socket = net.connect(port, "127.0.0.1", () => act(socket));
    const timer = setTimeout(() => socket.destroy(), PATIENCE_MS);
    socket.setEncoding("latin1").on("data", (text) => reply += text).on("error", () => {});
    socket.on("close", () => (clearTimeout(timer), resolve(reply)));
  });
}

function echoing(text: string): Client {
  return async (port) => await visit(port, (socket) => socket.end(text)) === text;
}

function bad(act: (socket: net.Socket) => unknown): Client {
  return async (port) => void await visit(port, act);
}

export const STREAM_MIX: Mix = [
  [560, echoing("one\ntwo\nthree\n")],
  [100, echoing("call\n")],
  [80, echoing(`${"x".repeat(256 * 1024)}\n`)],
  [40, bad((socket) => socket.destroy())],
  [50, bad((socket) => socket.write("half a li", () => socket.resetAndDestroy()))],
  [30, bad((socket) => socket.end("x".repeat(600 * 1024)))],
  [48, bad((socket) => socket.end("throw\n"))],
  [30, bad((socket) => socket.end("abort\n"))],
  [2, bad((socket) => socket.end("die\n"))],
  // One that says nothing, one that does not read, and one that drips.
  [30, bad(() => {})],
  [
    20,
    bad(async (socket) => {
      socket.pause().write("flood\n");
      await sleep(2);
      socket.destroy();
    }),
  ],
  [
    10,
    bad(async (socket) => {
      for (; socket.writable; await sleep(0.1)) socket.write("a");
    }),
  ],
];

/** Sends one datagram, and with `waits` gives whether it came back. */
function sending(text: string, waits: boolean): Client {
  return async (port) => {
    const socket = dgram.createSocket("udp4");
    try {
      await new Promise((sent) => socket.bind(0, "127.0.0.1", () => sent(null)));
      const sent = new Promise((done) => socket.send(text, port, "127.0.0.1", done));
      if (!waits) return void await sent;
      const signal = AbortSignal.timeout(PATIENCE_MS / 4);
      const [reply] = await once(socket, "message", { signal }).catch(() => []);
      return String(reply) === text;
    } finally {
      socket.close();
    }
  };
}

export const LARGEST_PACKET = 2000;

export const DATAGRAM_MIX: Mix = [
  [650, sending("hello", true)],
  [100, sending("x".repeat(LARGEST_PACKET), true)],
  [60, sending("x".repeat(LARGEST_PACKET + 1), false)],
  [60, sending("", false)],
  [68, sending("gone before the reply", false)],
  [60, sending("throw", false)],
  [2, sending("die", false)],
];
