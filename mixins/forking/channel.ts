/** The Unix socket between the server and one child. Standard output stays free for the handler. */

import { discard } from "../../servers/runtime/bytes.ts";
import { isHangUp, reword } from "../../servers/runtime/faults.ts";
import { show } from "../../servers/runtime/rules.ts";
import type { Post } from "../relay/link.ts";
import { holds } from "./grants.ts";

/** Stands in for a temporary folder that will not do. A socket's path has some 100 bytes. */
const SHORT_FOLDER = "/tmp";

/** The paths of a socket in a folder that only this user can enter. */
export interface ChannelPaths {
  readonly folder: string;
  readonly path: string;
}

type ChannelListener = ChannelPaths & { listener: Deno.Listener };

/** Makes the folder and listens in it. Call {@linkcode removeFolder} once the child has come. */
export function listenForChild(): ChannelListener {
  try {
    return listenIn(undefined);
  } catch (error) {
    try {
      if (holds("read", SHORT_FOLDER) && holds("write", SHORT_FOLDER)) {
        return listenIn(SHORT_FOLDER);
      }
    } catch {
      // The first error is about the folder that the user chose.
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

/** Both ends call this, so that nothing is left on disk when either of them is killed. */
export function removeFolder(folder: string): void {
  try {
    Deno.removeSync(folder, { recursive: true });
  } catch {
    // The other end came first.
  }
}

/** Writes each batch whole, after those before it. Once one has failed, so does every later one. */
export function writerOf(conn: Deno.Conn): Post {
  let last: Promise<void>;
  let unsent = 0;
  const write = async (batch: Uint8Array<ArrayBuffer>): Promise<void> => {
    // With none ahead it starts at once, as this may be the last turn before `Deno.exit()`.
    if (unsent++ > 0) await last;
    for (let at = 0; at < batch.length;) at += await conn.write(batch.subarray(at));
    unsent--;
    discard(batch);
  };
  return (batch) => last = write(batch);
}

/** Passes on what comes in. Resolves when the other end has gone, and rejects on any other end. */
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
