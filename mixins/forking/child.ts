import type { BaseServer } from "../../servers/base_server.ts";
import { isHangUp } from "../../servers/runtime/faults.ts";
import { logError } from "../../servers/runtime/log.ts";
import { ignore } from "../../servers/runtime/promises.ts";
import { within } from "../../servers/runtime/timing.ts";
import type { HandlerSource } from "../relay/handler_source.ts";
import { RunnerProxy } from "../relay/runner_proxy.ts";
import type { Post } from "../relay/link.ts";
import { type ChannelPaths, listenForChild, readAll, removeFolder, writerOf } from "./channel.ts";
import { childScript, STOP_SIGNALS } from "./child_main.ts";
import { KILLER, markOfRequest, REQUEST_VARIABLE } from "./commands.ts";
import type { Launcher } from "./launcher.ts";
import type { PermissionFlags } from "./permission_flags.ts";
import { runtimeFlags } from "./runtime_flags.ts";

/** How long a child with nothing to do gets to run its `unload` listeners before it is killed. */
const EXIT_SECONDS = 2;

/** One child process, as the server sees it. */
export class Child extends RunnerProxy {
  readonly pid: number;
  readonly permissions: PermissionFlags;
  /** The requests that it has been given. */
  served = 0;

  readonly #launcher: Launcher;
  readonly #process: Deno.ChildProcess;
  readonly #listener: Deno.Listener;
  readonly #monitored: Promise<void>;
  #conn: Deno.Conn | undefined;
  #write: Post = ignore;

  constructor(
    server: BaseServer,
    source: HandlerSource,
    permissions: PermissionFlags,
    launcher: Launcher,
  ) {
    // Where Forking cannot work at all, that is the error to give, and not one about the socket.
    launcher.commands();
    const channel = listenForChild();
    let process: Deno.ChildProcess;
    try {
      process = spawn(source, permissions, channel, launcher);
    } catch (error) {
      channel.listener.close();
      removeFolder(channel.folder);
      throw error;
    }
    super(server, `child ${process.pid}`);
    this.pid = process.pid;
    this.permissions = permissions;
    this.#launcher = launcher;
    this.#process = process;
    this.#listener = channel.listener;
    this.#monitored = this.#monitor(channel.folder);
  }

  protected override post(batch: Uint8Array<ArrayBuffer>): ReturnType<Post> {
    return this.#write(batch);
  }

  protected override async end(busy: boolean): Promise<void> {
    if (busy) this.#kill();
    this.#conn?.[Symbol.dispose]();
    await this.#monitored;
    if (busy && this.served > 0 && this.permissions.mayRunCommands) await this.#killCommands();
  }

  /** After a hang-up, how the child exits will usually say more. */
  protected override async onChannelError(cause: unknown): Promise<void> {
    if (isHangUp(cause) && this.alive) await within(EXIT_SECONDS, this.#monitored);
    super.onChannelError(cause);
  }

  /** Follows the child from its start until it has exited and nothing of it is left. */
  async #monitor(folder: string): Promise<void> {
    const { status, stdin } = this.#process;
    const stopListening = (): void => this.#listener[Symbol.dispose]();
    status.then(stopListening);
    this.#conn = await this.#listener.accept().catch((error) => {
      if (!isCancellation(error)) this.onChannelError(error);
      return undefined;
    });
    stopListening();
    removeFolder(folder);
    if (this.#conn) {
      this.#write = writerOf(this.#conn);
      await readAll(this.#conn, (chunk) => this.receive(chunk)).catch((e) =>
        this.onChannelError(e)
      );
      this.#conn[Symbol.dispose]();
    }
    const exited = await within(EXIT_SECONDS, status);
    if (!exited) this.#kill();
    const { code, signal } = await status;
    await stdin.close().catch(ignore);
    const how = signal ? `was killed by ${signal}` : `exited with status ${code}`;
    const message = `Child ${this.pid} ${exited ? how : "closed its channel, and was killed"}`;
    this.fail(new Error(message, signal && !this.#conn ? { cause: signal } : undefined));
  }

  #kill(): void {
    try {
      this.#process.kill("SIGKILL");
    } catch {
      // It has exited already.
    }
  }

  async #killCommands(): Promise<void> {
    const args = [...KILLER.args, String(this.pid), markOfRequest(this.lastRequestId)];
    try {
      await this.#launcher.launch({ ...KILLER, args }, (command) => command.spawn()).status;
    } catch (error) {
      logError(this.server.logger, `Cannot end the commands of ${this.name}`, error);
    }
  }
}

function isCancellation(error: unknown): boolean {
  return error instanceof Deno.errors.BadResource || error instanceof Deno.errors.Interrupted;
}

/** Whether a child failed to start only because a stop signal came before it could ignore one. */
export function wasInterrupted(error: unknown): boolean {
  return STOP_SIGNALS.includes(Object(error).cause);
}

/**
 * Deno is asked to run the server's own main module, so it finds the same configuration and shows
 * the same `Deno.mainModule` and `Deno.args`. It never gets past the preloaded bootstrap.
 */
function spawn(
  source: HandlerSource,
  permissions: PermissionFlags,
  channel: ChannelPaths,
  launcher: Launcher,
): Deno.ChildProcess {
  return launcher.launch({
    args: [
      "run",
      "--quiet",
      "--no-prompt",
      ...runtimeFlags(),
      ...permissions.toArgs(channel),
      "--preload",
      childScript(source, channel, permissions.mayRunCommands),
      Deno.mainModule,
      ...Deno.args,
    ],
    // This is soon deleted, and so is as the server's own is then.
    cwd: channel.folder,
    env: permissions.mayRunCommands ? { [REQUEST_VARIABLE]: "" } : {},
    stdin: "piped",
    stdout: "inherit",
    stderr: "inherit",
    // In a session of its own, what it starts in turn also misses a terminal's Ctrl-C.
    detached: true,
  }, (command) => command.spawn());
}
