import { isHangUp } from "../../servers/runtime/faults.ts";
import { logError } from "../../servers/runtime/log.ts";
import { DONE, ignore } from "../../servers/runtime/promises.ts";
import { scriptUrl } from "../../servers/runtime/script_url.ts";
import { Runner } from "../relay/runner.ts";
import { checkUnbundled, type HandlerSource, type ImportModule } from "../relay/handler_source.ts";
import { type ChannelPaths, readAll, removeFolder, writerOf } from "./channel.ts";
import { KILLER, markOfRequest, REQUEST_VARIABLE } from "./commands.ts";

/** The URL from which a child imports {@linkcode main}, however the package was installed. */
export const CHILD_ENTRY: string = import.meta.url;

/**
 * The signals that a child ignores. A service manager sends one of them to every process of a
 * service, but the server decides how to stop, and may want its children to finish their requests.
 */
export const STOP_SIGNALS: readonly Deno.Signal[] = ["SIGTERM", "SIGINT", "SIGHUP", "SIGQUIT"];

/**
 * Returns the URL of the script that a child preloads. The script writes the URLs of its imports as
 * string literals, because Deno loads such imports without a permission check.
 */
export function childScript(
  source: HandlerSource,
  { folder, path }: ChannelPaths,
  marksCommands: boolean,
): string {
  checkUnbundled(CHILD_ENTRY);
  const json = JSON.stringify;
  return scriptUrl(
    `import { main } from ${json(CHILD_ENTRY)};
    await main(() => import(${json(source.module)}), ...${
      json([source, { folder, path }, marksCommands])
    });`,
  );
}

/**
 * The script of a Worker that kills the child, and the subprocesses of its current request, when
 * the server dies. Standard input is a pipe that the server holds open and never writes to, so the
 * read returns only when the server has died. The script needs its own thread because the handler
 * may be in an endless loop.
 */
const WATCHDOG = `
  await Deno.stdin.read(new Uint8Array(1));
  try {
    const mark = Deno.env.get("${REQUEST_VARIABLE}");
    const killer = ${JSON.stringify(KILLER)};
    killer.args.push(String(Deno.pid), mark);
    if (mark) new Deno.Command(Deno.execPath(), { ...killer, cwd: "/" }).spawn();
  } finally {
    Deno.kill(Deno.pid, "SIGKILL");
  }`;

/**
 * The entry point of a child process. The script from {@linkcode childScript} awaits this function,
 * which never returns, so Deno never gets past that preloaded script to run the main module. With
 * `marksCommands`, this function sets {@linkcode REQUEST_VARIABLE} during each request, so that the
 * subprocesses which the handler starts can be traced to that request.
 */
export async function main(
  importModule: ImportModule,
  source: HandlerSource,
  { folder, path }: ChannelPaths,
  marksCommands: boolean,
): Promise<never> {
  for (const signal of STOP_SIGNALS) Deno.addSignalListener(signal, ignore);
  const conn = await Deno.connect({ transport: "unix", path })
    .finally(() => removeFolder(folder))
    .catch(giveUp);
  new Worker(scriptUrl(WATCHDOG), { type: "module" });

  let busy = false;
  /**
   * Resolves if the child may exit by itself. During a request that may have started subprocesses
   * it never resolves: the server or the watchdog then kills the child together with them.
   */
  const end = (): Promise<void> => busy ? new Promise(ignore) : DONE;
  const runner = new Runner(
    writerOf(conn),
    (e) => isHangUp(e) ? end().then(() => giveUp(e)) : giveUp(e),
  );
  if (marksCommands) {
    runner.onRequest = (id) => {
      busy = id !== undefined;
      // A handler may have revoked the permission to set the variable. Later subprocesses then
      // inherit the value that was set last.
      const { state } = Deno.permissions.querySync({ name: "env", variable: REQUEST_VARIABLE });
      if (state === "granted") Deno.env.set(REQUEST_VARIABLE, busy ? markOfRequest(id!) : "");
    };
  }
  addEventListener("unload", () => runner.flush());
  runner.start(importModule, source);
  await readAll(conn, (chunk) => runner.receive(chunk)).catch(giveUp);
  await end();
  Deno.exit();
}

/**
 * Exits after the channel, the child's Unix socket to the server, has failed. The error cannot be
 * sent to the server, so it is written to standard error, unless it just means that the server has
 * gone. A server that is still running reports the child's exit itself.
 */
function giveUp(error: unknown): never {
  const serverLeft = isHangUp(error) || error instanceof Deno.errors.ConnectionRefused ||
    error instanceof Deno.errors.NotFound;
  if (!serverLeft) logError(console, `Child ${Deno.pid} lost its channel to the server`, error);
  Deno.exit(1);
}
