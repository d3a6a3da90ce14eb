import { scriptUrl } from "../runtime/script_url.ts";

/**
 * How long to wait for the Worker that runs `PROBE`. A Worker that takes longer is assumed to be
 * stuck, and the socket is treated as live.
 */
const PROBE_MILLISECONDS = 10_000;

const [STALE, LIVE] = [1, 2];

/**
 * The source of a Worker that tries to connect to a socket file. Only `ConnectionRefused` means
 * that the file is stale. Connecting to a live datagram socket fails too, but with another error.
 */
const PROBE = `
  onmessage = async ({ data: [path, verdict] }) => {
    const refused = await Deno.connect({ transport: "unix", path }).then(
      (conn) => conn.close(),
      (error) => error instanceof Deno.errors.ConnectionRefused,
    );
    Atomics.store(verdict, 0, refused ? ${STALE} : ${LIVE});
    Atomics.notify(verdict, 0);
  };`;

/**
 * Whether nothing listens on the socket file at `path`. A server binds in its constructor, which
 * cannot await, so this function blocks the thread while a Worker tries to connect.
 */
function isStale(path: string): boolean {
  const verdict = new Int32Array(new SharedArrayBuffer(4));
  const worker = new Worker(scriptUrl(PROBE), { type: "module" });
  worker.postMessage([path, verdict]);
  Atomics.wait(verdict, 0, 0, PROBE_MILLISECONDS);
  worker.terminate();
  return verdict[0] === STALE;
}

/** Whether `path` is a name in Linux's abstract namespace, which has no file. */
function isAbstract(path: string): boolean {
  return path.startsWith("\0");
}

/** Calls `bind`. If a stale socket file at `path` makes it fail, removes the file and retries. */
export function bindOverStaleFile<T>(path: string, bind: () => T): T {
  try {
    return bind();
  } catch (error) {
    if (!(error instanceof Deno.errors.AddrInUse) || isAbstract(path)) throw error;
    const file = Deno.lstatSync(path);
    if (!file.isSocket) {
      throw new Deno.errors.AlreadyExists("a file that is not a socket is there. Move it away");
    }
    if (!isStale(path) || !isSameFile(file, path)) throw error;
    Deno.removeSync(path);
    return bind();
  }
}

function isSameFile(file: Deno.FileInfo, path: string): boolean {
  const now = Deno.lstatSync(path);
  // The creation time is compared too, because a new file can reuse the inode of a removed file.
  return now.ino === file.ino && now.birthtime?.getTime() === file.birthtime?.getTime();
}

/**
 * The file of a Unix socket that has just been bound. Another process may replace the file at any
 * time, so its identity is recorded here and checked before the path is used.
 */
export class SocketFile {
  readonly #path: string;
  readonly #file: Deno.FileInfo | undefined;

  constructor(path: string) {
    // An absolute path still works if the program changes its working directory. Resolving the path
    // needs a wider read permission than binding does, so the path is resolved only if the program
    // has the general read permission, and not just one for listed paths.
    const mayLook = Deno.permissions.querySync({ name: "read" }).state === "granted";
    this.#path = mayLook && !isAbstract(path) ? Deno.realPathSync(path) : path;
    if (!isAbstract(path)) this.#file = Deno.lstatSync(this.#path);
  }

  /** Throws unless the path still leads to this socket. */
  checkOwn(): void {
    if (!this.#file || isSameFile(this.#file, this.#path)) return;
    throw new Deno.errors.NotFound("another file has taken the place of the server's socket");
  }

  remove(): void {
    try {
      this.checkOwn();
      if (this.#file) Deno.removeSync(this.#path);
    } catch {
      // The file was removed or replaced, or the program has dropped the privileges needed to
      // remove it. If a stale file remains, the next bind replaces it.
    }
  }
}
