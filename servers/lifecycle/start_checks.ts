/**
 * Stops a Worker or a child from starting the server again when it loads the handler's module.
 * The state is on `globalThis` so that it also holds for a second copy of this library.
 */

import { type Logger, logWarning } from "../runtime/log.ts";

interface Import {
  module: string;
  loading: boolean;
  refusal?: Error;
}

const KEY = Symbol.for("@socketserver/core guard");

/** Runs `load`, and fails if it tries to make a server, even if it catches the refusal. */
export async function importWithoutServers<T>(module: string, load: () => Promise<T>): Promise<T> {
  const state: Import = { module, loading: true };
  Reflect.set(globalThis, KEY, state);
  const [outcome] = await Promise.allSettled([load()]);
  state.loading = false;
  if (state.refusal) throw state.refusal;
  if (outcome.status === "fulfilled") return outcome.value;
  throw new Error(`${module} failed to load. Fix this error in it: ${outcome.reason}`, {
    cause: outcome.reason,
  });
}

/**
 * Throws if a handler's module is being loaded. A server that `spawns` Workers or children is
 * refused at any time after that too, or each of them could start more, without end.
 */
export function checkNotImporting({ spawns }: { spawns: boolean }): void {
  const state: Import | undefined = Reflect.get(globalThis, KEY);
  if (!state || !(state.loading || spawns)) return;
  throw state.refusal = new Error(
    `${state.module} starts a server when it is imported. ` +
      "Put that code inside `if (import.meta.main) { … }`",
  );
}

/** Below this, not even a plain server works. */
const USABLE = [2, 5];
/** Below this, some modes fail: Forking hangs as it closes, for one. */
const SUPPORTED = [2, 9];

function isBefore([major, minor]: number[]): boolean {
  const [ownMajor, ownMinor] = Deno.version.deno.split(".").map(Number);
  return ownMajor < major || (ownMajor === major && ownMinor < minor);
}

/** Throws on a Deno that cannot serve, and warns on one that may not. */
export function checkDenoVersion(logger: Logger): void {
  if (!isBefore(SUPPORTED)) return;
  const { deno } = Deno.version;
  const advice = `@socketserver/core needs ${SUPPORTED.join(".")} or later. Run \`deno upgrade\``;
  if (isBefore(USABLE)) {
    throw new Deno.errors.NotSupported(`Cannot serve on Deno ${deno}: ${advice}`);
  }
  logWarning(logger, `Parts of this server may fail on Deno ${deno}: ${advice}`);
}
