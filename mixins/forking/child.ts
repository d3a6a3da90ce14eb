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

/**
 * How long a child gets to exit, before it is killed, once its channel (the socket between it and
 * the server) has closed. An idle child uses the time to run its `unload` listeners.
 */
const EXIT_SECONDS = 2;

/** The server's handle on one child process that runs handlers. */
export class Child extends RunnerProxy {
  readonly pid: number;
  readonly permissions: PermissionFlags;
  /** The number of requests that have been assigned to this child so far. */
  served = 0;

  readonly #launcher: Launcher;
  readonly #process: Deno.ChildProcess;
  readonly #monitored: Promise<void>;
  #conn: Deno.Conn | undefined;
  #write: Post = ignore;

  constructor(
    server: BaseServer,
    source: HandlerSource,
    permissions: PermissionFlags,
    launcher: Launcher,
  ) {
    // `commands()` throws if this process cannot start Deno at all. It is called first because that
    // error is more useful than a failure to create the socket.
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
    this.#monitored = this.#monitor(channel.listener, channel.folder);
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

  /**
   * If the channel failed because the child hung up, first gives the child time to exit. `#monitor`
   * can then report how the child ended, which says more than the channel's error does.
   */
  protected override async onChannelError(cause: unknown): Promise<void> {
    if (isHangUp(cause) && this.alive) await within(EXIT_SECONDS, this.#monitored);
    super.onChannelError(cause);
  }

  /**
   * Accepts the child's connection, and reads from it until it closes. Then waits for the child to
   * exit, killing it if necessary, and reports how it ended.
   */
  async #monitor(listener: Deno.Listener, folder: string): Promise<void> {
    const { status, stdin } = this.#process;
    const stopListening = (): void => listener[Symbol.dispose]();
    status.then(stopListening);
    this.#conn = await listener.accept().catch((error) => {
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

  /** Kills the subprocesses that the handler of the child's last request has left running. */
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

/**
 * Whether a child failed to start only because one of `STOP_SIGNALS`, such as SIGTERM, killed it
 * before it had installed the listeners that ignore those signals. `#monitor` puts the signal in
 * the error's `cause`.
 */
export function wasInterrupted(error: unknown): boolean {
  return STOP_SIGNALS.includes(Object(error).cause);
}

/**
 * Starts a child process. Deno is given the server's main module, so that the child finds the same
 * configuration and has the same `Deno.mainModule` and `Deno.args`. That module is never run as the
 * main program, because the `--preload` script, which serves the requests, never returns.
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
    // `launch` uses this `cwd` only if the server's working folder has been deleted. The channel's
    // folder is removed once the child connects, which leaves the child, like the server, in a
    // deleted working folder.
    cwd: channel.folder,
    env: permissions.mayRunCommands ? { [REQUEST_VARIABLE]: "" } : {},
    stdin: "piped",
    stdout: "inherit",
    stderr: "inherit",
    // The child gets its own Unix session, so that a terminal's Ctrl-C reaches neither the child
    // nor the subprocesses that it starts.
    detached: true,
  }, (command) => command.spawn());
}
