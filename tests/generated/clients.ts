/** The other ends: clients, and the peers of a handler's own sockets. None uses the library. */

import { Buffer } from "node:buffer";
import { encode, pattern, sleep } from "../support/basics.ts";
import { isDatagram, isStream } from "./case.ts";
import { CASE } from "./setup.ts";
import { note } from "./trace.ts";

const ignore = () => {};

/** What the program does once the server has closed, to let go of the sockets here. */
export const cleanUps: (() => unknown)[] = [];

/** The jobs that a `BaseServer` takes. */
const jobs = CASE.requests.map(() => Promise.withResolvers<string>());
export const jobAt = (id: number) => jobs[id]?.promise ?? new Promise<string>(ignore);

function noteBytes(what: string, id: number, bytes: Uint8Array) {
  note(what, id, Buffer.compare(bytes, pattern(bytes.length)) === 0 ? bytes.length : "garbled");
}

/** Reads until the end or a reset, and runs `between` after each read. */
async function readAll(conn: Deno.Conn, between: (reads: number) => unknown = ignore) {
  const chunks = [];
  const buffer = new Uint8Array(64 * 1024);
  for (let count; (count = await conn.read(buffer).catch(ignore));) {
    await between(chunks.push(buffer.slice(0, count)));
  }
  conn.close();
  return Buffer.concat(chunks);
}

async function sendStream(id: number, address: Deno.ConnectOptions, client: string) {
  const conn = await Deno.connect(address);
  if (!/silent|resets/.test(client)) await conn.write(encode("hello\n")).catch(ignore);
  if (client === "half-closes") await conn.closeWrite().catch(ignore);
  if (client === "hangs up") conn.close();
  else if (client === "never reads") cleanUps.push(() => conn.close());
  // Closing with input unread makes the kernel send a reset.
  else if (client === "resets") conn.read(new Uint8Array(1)).catch(ignore).then(() => conn.close());
  else readAll(conn).then((bytes) => noteBytes("received", id, bytes));
}

async function sendDatagram(id: number, address: Deno.Addr, client: string) {
  const open = (name: string) =>
    "path" in address
      ? Deno.listenDatagram({ transport: "unixpacket", path: `${address.path}.${name}${id}` })
      : Deno.listenDatagram({ transport: "udp", hostname: "127.0.0.1", port: 0 });
  const conn = open("client");
  await conn.send(Uint8Array.of(id), address).catch(ignore);
  if (/hangs up|resets/.test(client)) return conn.close();
  cleanUps.push(async () => {
    // This marker queues behind the reply, so its arrival shows that no reply came.
    const marker = open("marker");
    await marker.send(pattern(1), conn.addr);
    noteBytes("received", id, (await conn.receive())[0]);
    marker.close();
    conn.close();
  });
}

/** Sends one request. Each is sent after the last, so the server takes them in that order. */
export async function send(id: number, address: unknown) {
  const { client } = CASE.requests[id];
  if (isStream(CASE)) await sendStream(id, address as Deno.ConnectOptions, client);
  else if (isDatagram(CASE)) await sendDatagram(id, address as Deno.Addr, client);
  else jobs[id].resolve(CASE.transport === "jobs" ? `job ${id}` : "job");
  note("sent", id);
}

/** Reads slowly, and sends a line of progress when the sender has probably closed its socket. */
async function download(id: number, conn: Deno.Conn) {
  const bytes = await readAll(conn, async (reads) => {
    if (reads <= 5) await sleep(0.04);
    if (reads !== 3) return;
    await conn.write(encode("progress\n")).catch(ignore);
    note("progress", id);
  });
  noteBytes("downloaded", id, bytes);
}

export function peerListens(id: number) {
  note("peer", id);
  const listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  listener.accept().then((conn) => download(id, conn), ignore);
  cleanUps.push(() => listener.close());
  return listener.addr.port;
}

export function peerConnects(id: number, port: number) {
  note("peer", id);
  Deno.connect({ hostname: "127.0.0.1", port }).then((conn) => download(id, conn), ignore);
}
