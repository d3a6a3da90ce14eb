/**
 * The checks made when a server is constructed: the Deno version, and a guard for the Workers and
 * child processes that run handlers. Each of those imports the handler's module, and the guard
 * stops that module from starting the server again. The guard's state is on `globalThis`, so that
 * it also applies to a second copy of this library.
 */

import { type Logger, logWarning } from "../runtime/log.ts";

/** The guard's state. `refusal` is the error thrown at the module's attempt to create a server. */
interface Import {
  module: string;
  loading: boolean;
  refusal?: Error;
}

const KEY = Symbol.for("@socketserver/core guard");

/**
 * Runs `load`, which imports `module`. Rejects if the module tries to create a server, even if the
 * module catches the error that the server's constructor throws.
 */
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
 * Throws if this Worker or child is importing a handler's module. If `spawns` is true, meaning that
 * the new server starts Workers or children, it also throws at any time after the import. Without
 * that second check, each Worker or child could start more Workers or children, without end.
 */
export function checkNotImporting({ spawns }: { spawns: boolean }): void {
  const state: Import | undefined = Reflect.get(globalThis, KEY);
  if (!state || !(state.loading || spawns)) return;
  throw state.refusal = new Error(
    `${state.module} starts a server when it is imported. ` +
      "Put that code inside `if (import.meta.main) { … }`",
  );
}

/**
 * The oldest Deno version, as `[major, minor]`, on which a server may be created at all. Between
 * this version and `SUPPORTED`, only some kinds of server work.
 */
const USABLE = [2, 5];
/**
 * The oldest Deno version on which every kind of server works. On older versions, for example, a
 * server that runs its handlers in child processes hangs when it closes.
 */
const SUPPORTED = [2, 9];

function isBefore([major, minor]: number[]): boolean {
  const [ownMajor, ownMinor] = Deno.version.deno.split(".").map(Number);
  return ownMajor < major || (ownMajor === major && ownMinor < minor);
}

/** Throws if Deno is older than `USABLE`, and logs a warning if it is older than `SUPPORTED`. */
export function checkDenoVersion(logger: Logger): void {
  if (!isBefore(SUPPORTED)) return;
  const { deno } = Deno.version;
  const advice = `@socketserver/core needs ${SUPPORTED.join(".")} or later. Run \`deno upgrade\``;
  if (isBefore(USABLE)) {
    throw new Deno.errors.NotSupported(`Cannot serve on Deno ${deno}: ${advice}`);
  }
  logWarning(logger, `Parts of this server may fail on Deno ${deno}: ${advice}`);
}
