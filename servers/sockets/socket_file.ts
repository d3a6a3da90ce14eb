import { scriptUrl } from "../runtime/script_url.ts";

/** A Worker that has not answered by now never will. The socket then counts as live. */
const PROBE_MILLISECONDS = 10_000;

const [STALE, LIVE] = [1, 2];

/** Only a refusal means that nobody is there. A live datagram socket gives another error. */
const PROBE = `
  onmessage = async ({ data: [path, verdict] }) => {
    const refused = await Deno.connect({ transport: "unix", path }).then(
      (conn) => conn.close(),
      (error) => error instanceof Deno.errors.ConnectionRefused,
    );
    Atomics.store(verdict, 0, refused ? ${STALE} : ${LIVE});
    Atomics.notify(verdict, 0);
  };`;

/** A constructor binds and cannot await, so it sleeps while a Worker tries to connect. */
function isStale(path: string): boolean {
  const verdict = new Int32Array(new SharedArrayBuffer(4));
  const worker = new Worker(scriptUrl(PROBE), { type: "module" });
  worker.postMessage([path, verdict]);
  Atomics.wait(verdict, 0, 0, PROBE_MILLISECONDS);
  worker.terminate();
  return verdict[0] === STALE;
}

/** A name in Linux's abstract namespace has no file. */
function isAbstract(path: string): boolean {
  return path.startsWith("\0");
}

/** Runs `bind`, first replacing a socket file at `path` if nobody listens on it. */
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
  // A file system can give a new file the inode of one just removed.
  return now.ino === file.ino && now.birthtime?.getTime() === file.birthtime?.getTime();
}

/** The file of a socket that has just been bound. Another may take its place at any time. */
export class SocketFile {
  readonly #path: string;
  readonly #file: Deno.FileInfo | undefined;

  constructor(path: string) {
    // The program may change folder, but resolving a path takes a permission of its own.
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
      // It has gone, or the program has given up root. The next bind replaces what is left.
    }
  }
}
