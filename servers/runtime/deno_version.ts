/** An old Deno fails late and obscurely, so a server says at its start what is wrong. */

import { type Logger, logWarning } from "./log.ts";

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
