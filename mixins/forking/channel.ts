/** The Unix socket between the server and one child. Standard output stays free for the handler. */

import { discard } from "../../servers/runtime/allocation.ts";
import { Output } from "../../servers/streams/output.ts";
import type { Post } from "../relay/link.ts";

/** The paths of a socket in a folder that only this user can enter. */
export interface Rendezvous {
  readonly folder: string;
  readonly path: string;
}

/** Makes the folder and listens in it. Call {@linkcode removeFolder} once the child has come. */
export function openRendezvous(): Rendezvous & { listener: Deno.Listener } {
  const folder = Deno.makeTempDirSync({ prefix: "socketserver-" });
  const path = `${folder}/s`;
  try {
    return { folder, path, listener: Deno.listen({ transport: "unix", path }) };
  } catch (error) {
    removeFolder(folder);
    throw error;
  }
}

/** Both ends call this, so that nothing is left on disk when either of them is killed. */
export function removeFolder(folder: string): void {
  try {
    Deno.removeSync(folder, { recursive: true });
  } catch {
    // The other end came first.
  }
}

export function writerOf(conn: Deno.Conn): Post {
  const output = new Output(conn);
  return (batch) => output.send(batch).then(() => discard(batch));
}

/** Passes on what comes in, and resolves when the other end has gone or `conn` is closed. */
export async function readAll(
  conn: Deno.Conn,
  receive: (chunk: Uint8Array) => void,
): Promise<void> {
  const buffer = new Uint8Array(64 * 1024);
  while (true) {
    const count = await conn.read(buffer).catch(() => null);
    if (count === null) return;
    receive(buffer.subarray(0, count));
  }
}
