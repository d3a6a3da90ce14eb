import { isHangUp } from "../../servers/runtime/faults.ts";
import { logError } from "../../servers/runtime/log.ts";
import { DONE, ignore } from "../../servers/runtime/promises.ts";
import { scriptUrl } from "../../servers/runtime/script_url.ts";
import { Runner } from "../relay/runner.ts";
import { checkUnbundled, type HandlerSource, type ImportModule } from "../relay/handler_source.ts";
import { type ChannelPaths, readAll, removeFolder, writerOf } from "./channel.ts";
import { KILLER, markOfRequest, REQUEST_VARIABLE } from "./commands.ts";

/** Where a child finds {@linkcode main}, however the package was installed. */
export const CHILD_ENTRY: string = import.meta.url;

/**
 * A service manager sends one of these to every process of the service. What it means is for the
 * server to decide, which may want its children to finish.
 */
export const STOP_SIGNALS: readonly Deno.Signal[] = ["SIGTERM", "SIGINT", "SIGHUP", "SIGQUIT"];

/** The module that a child starts from. Its imports are literal, so they need no permission. */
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
 * Standard input is a pipe from the server, and ends only when the server has died. It is watched
 * from a thread of its own, since the handler may be in an endless loop by then.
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

/** The life of a child. It never returns, so Deno never goes on to run the main module. */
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
  /** With a request in hand, it waits to be killed by the server or the watchdog. */
  const end = (): Promise<void> => busy ? new Promise(ignore) : DONE;
  const runner = new Runner(
    writerOf(conn),
    (e) => isHangUp(e) ? end().then(() => giveUp(e)) : giveUp(e),
  );
  if (marksCommands) {
    runner.onRequest = (id) => {
      busy = id !== undefined;
      // A handler may have revoked the permission. Its commands then keep the mark that was set last.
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

/** With no channel, only standard error can carry the reason. The server reports the exit. */
function giveUp(error: unknown): never {
  const serverLeft = isHangUp(error) || error instanceof Deno.errors.ConnectionRefused ||
    error instanceof Deno.errors.NotFound;
  if (!serverLeft) logError(console, `Child ${Deno.pid} lost its channel to the server`, error);
  Deno.exit(1);
}
