/**
 * The channel between the server and one child process. It is a Unix socket, so that the child's
 * standard output stays free for the handler.
 */

import { discard } from "../../servers/runtime/bytes.ts";
import { isHangUp, reword } from "../../servers/runtime/faults.ts";
import { show } from "../../servers/runtime/rules.ts";
import type { Post } from "../relay/link.ts";
import { holds } from "./grants.ts";

/**
 * The fallback for when no socket can be made in the default temporary folder. The default folder's
 * path may be too long, since a socket's path is limited to about 100 bytes.
 */
const SHORT_FOLDER = "/tmp";

/**
 * The `path` of a channel's socket, and the `folder` that holds it, which only this user can enter.
 */
export interface ChannelPaths {
  readonly folder: string;
  readonly path: string;
}

type ChannelListener = ChannelPaths & { listener: Deno.Listener };

/**
 * Creates a temporary folder and listens on a socket in it. Call {@linkcode removeFolder} once the
 * child has connected, because an open connection no longer needs the socket's file.
 */
export function listenForChild(): ChannelListener {
  try {
    return listenIn(undefined);
  } catch (error) {
    try {
      if (holds("read", SHORT_FOLDER) && holds("write", SHORT_FOLDER)) {
        return listenIn(SHORT_FOLDER);
      }
    } catch {
      // Report the first error instead, because it is about the folder that the user configured.
    }
    const { message } = error as Error;
    reword(error as Error, `no socket can be made in the temporary folder (TMPDIR): ${message}`);
    throw error;
  }
}

function listenIn(dir: string | undefined): ChannelListener {
  let folder = Deno.makeTempDirSync({ dir, prefix: "socketserver-" });
  try {
    if (!folder.startsWith("/")) folder = `${Deno.cwd()}/${folder}`;
    if (folder.includes(",")) {
      throw new TypeError(`Deno cannot grant ${show(folder)}, which has a comma in it`);
    }
    const path = `${folder}/s`;
    return { folder, path, listener: Deno.listen({ transport: "unix", path }) };
  } catch (error) {
    removeFolder(folder);
    throw error;
  }
}

/**
 * Removes a channel's folder. Both the server and the child call this function, so that nothing is
 * left on disk if one of them is killed.
 */
export function removeFolder(folder: string): void {
  try {
    Deno.removeSync(folder, { recursive: true });
  } catch {
    // The other process has already removed the folder.
  }
}

/**
 * Returns a function that writes a batch of bytes to `conn`. The batches are written in full and in
 * order, and the caller must not use a batch afterwards, because its buffer may be freed. Once a
 * write has failed, every later write fails too.
 */
export function writerOf(conn: Deno.Conn): Post {
  let last: Promise<void>;
  let unsent = 0;
  const write = async (batch: Uint8Array<ArrayBuffer>): Promise<void> => {
    // If no batch is queued, the write starts synchronously, because `Deno.exit()` may be called
    // before the next event loop iteration.
    if (unsent++ > 0) await last;
    for (let at = 0; at < batch.length;) at += await conn.write(batch.subarray(at));
    unsent--;
    discard(batch);
  };
  return (batch) => last = write(batch);
}

/**
 * Calls `receive` with each chunk read from `conn`. Resolves when the other end closes or resets
 * the connection, and rejects on any other error.
 */
export async function readAll(
  conn: Deno.Conn,
  receive: (chunk: Uint8Array) => void,
): Promise<void> {
  const buffer = new Uint8Array(64 * 1024);
  while (true) {
    const count = await conn.read(buffer).catch((e) => isHangUp(e) ? null : Promise.reject(e));
    if (count === null) return;
    receive(buffer.subarray(0, count));
  }
}
