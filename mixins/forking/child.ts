import type { BaseServer } from "../../servers/base_server.ts";
import { ignore } from "../../servers/runtime/promises.ts";
import { within } from "../../servers/runtime/timing.ts";
import type { HandlerSource } from "../relay/handler_source.ts";
import { RunnerProxy } from "../relay/runner_proxy.ts";
import type { Post } from "../relay/link.ts";
import { openRendezvous, readAll, removeFolder, type Rendezvous, writerOf } from "./channel.ts";
import { CHILD_ENTRY, childScript } from "./child_main.ts";
import { permissionFlags } from "./permission_flags.ts";
import { runtimeFlags } from "./runtime_flags.ts";

/** How long a child with nothing to do gets to run its `unload` listeners before it is killed. */
const EXIT_SECONDS = 2;

/** One child process, as the server sees it. */
export class Child extends RunnerProxy {
  readonly pid: number;
  /** The requests that it has been given. */
  served = 0;

  readonly #process: Deno.ChildProcess;
  readonly #listener: Deno.Listener;
  readonly #attended: Promise<void>;
  #conn: Deno.Conn | undefined;
  #write: Post = ignore;

  constructor(server: BaseServer, source: HandlerSource, permissions: Deno.PermissionOptions) {
    const deno = findDeno();
    const rendezvous = openRendezvous();
    let process: Deno.ChildProcess;
    try {
      process = spawn(deno, source, permissions, rendezvous);
    } catch (error) {
      rendezvous.listener.close();
      removeFolder(rendezvous.folder);
      throw error;
    }
    super(server, `child ${process.pid}`);
    this.pid = process.pid;
    this.#process = process;
    this.#listener = rendezvous.listener;
    this.#attended = this.#attend(rendezvous.folder);
  }

  protected override post(batch: Uint8Array<ArrayBuffer>): ReturnType<Post> {
    return this.#write(batch);
  }

  protected override async end(busy: boolean): Promise<void> {
    if (busy) this.#kill();
    this.#conn?.[Symbol.dispose]();
    await this.#attended;
  }

  /** Follows the child from its start until it has exited and nothing of it is left. */
  async #attend(folder: string): Promise<void> {
    const { status, stdin } = this.#process;
    const stopListening = (): void => this.#listener[Symbol.dispose]();
    status.then(stopListening);
    let cause: unknown;
    this.#conn = await this.#listener.accept().catch((error) => void (cause = error));
    stopListening();
    removeFolder(folder);
    if (this.#conn) {
      this.#write = writerOf(this.#conn);
      await readAll(this.#conn, (chunk) => this.receive(chunk));
      this.#conn[Symbol.dispose]();
    }
    if (!await within(this.#conn ? EXIT_SECONDS : 0, status)) this.#kill();
    const { code, signal } = await status;
    await stdin.close().catch(ignore);
    const how = signal ? `was killed by ${signal}` : `exited with status ${code}`;
    this.fail(new Error(`Child ${this.pid} ${how}`, cause ? { cause } : undefined));
  }

  #kill(): void {
    try {
      this.#process.kill("SIGKILL");
    } catch {
      // It has exited already.
    }
  }
}

/** The command that starts Deno. Throws if there is none that this process may run. */
function findDeno(): string {
  if (Deno.build.standalone || Deno.build.os === "windows") {
    const reason = Deno.build.standalone
      ? "a binary from `deno compile` cannot start Deno"
      : "Deno has no Unix sockets on Windows";
    throw new Deno.errors.NotSupported(`${reason}. Use ThreadingMixIn or AsyncMixIn`);
  }
  // Where `deno` on the path is a link, --allow-run=deno grants the link and not its target.
  const deno = [Deno.execPath(), "deno"].find((command) =>
    Deno.permissions.querySync({ name: "run", command }).state === "granted"
  );
  if (deno) return deno;
  throw new Deno.errors.NotCapable(
    `the server may not start Deno. Run it with --allow-run=${Deno.execPath()}`,
  );
}

/**
 * Deno is asked to run the server's own main module, so it finds the same configuration and shows
 * the same `Deno.mainModule` and `Deno.args`. It never gets past the preloaded bootstrap.
 */
function spawn(
  deno: string,
  source: HandlerSource,
  permissions: Deno.PermissionOptions,
  rendezvous: Rendezvous,
): Deno.ChildProcess {
  return new Deno.Command(deno, {
    args: [
      "run",
      "--quiet",
      "--no-prompt",
      ...runtimeFlags(),
      ...permissionFlags(permissions, rendezvous, [CHILD_ENTRY, source.module]),
      "--preload",
      childScript(source, rendezvous),
      Deno.mainModule,
      ...Deno.args,
    ],
    stdin: "piped",
    stdout: "inherit",
    stderr: "inherit",
    // In a session of its own it misses a terminal's Ctrl-C, which lets the server drain.
    detached: true,
  }).spawn();
}
