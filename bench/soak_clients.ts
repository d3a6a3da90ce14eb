/**
 * The clients of `soak.ts`. A well-behaved client returns whether it got the right reply, and a
 * misbehaving client returns nothing.
 */

import { once } from "node:events";
import dgram from "node:dgram";
import net from "node:net";
import { sleep } from "./processes.ts";

type Client = (port: number) => Promise<boolean | void>;

/** The kinds of client, each with its share of every 1,000 clients. */
export type Mix = [share: number, client: Client][];

/** The longest that a client waits. The server should have ended each request long before then. */
const PATIENCE_MS = 20_000;

/**
 * Connects, calls `act` with the socket, and returns everything received once the socket closes.
 */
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
  // The last three clients send nothing, never read, and send one byte at a time, in that order.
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

/**
 * Returns a client that sends one datagram. With `waits`, the client returns whether it was echoed.
 */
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
