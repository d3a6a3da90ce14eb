/**
 * Finds the Deno flags that give a child process the same import resolution and unstable APIs as
 * the server, which is this process.
 */

import { holds } from "./grants.ts";

/** Unstable features, each with a member of `Deno` that exists only if the feature is enabled. */
const FEATURES = { net: "listenDatagram", kv: "openKv", cron: "cron" };

/** Matches a flag whose value may be given as the next argument, as in `--config deno.json`. */
const TAKES_NEXT_WORD = /^(-c|--(config|import-?map|cert|conditions|location|lock))$/;
/** Matches the flags of the server that a child gets too. */
const PASSED_ON = new RegExp(
  "^(-c|--(config|import-?map|cert|conditions|location|no-config|lock|no-lock|frozen|" +
    "frozen-lockfile|cached-only|no-remote|no-npm|node-modules-dir|vendor|v8-flags|" +
    "sloppy-imports|unstable-[a-z-]+))(=|$)",
);
/**
 * Matches the `--flag=` part of a flag whose value is a relative path, not an absolute one or a
 * URL.
 */
const BEFORE_RELATIVE_PATH = /^(-c|--(config|import-?map|cert|lock))=(?!\/|(https?|file|data):)/;

/**
 * Returns the flags of this process that a child should get, with their paths made absolute. Deno
 * has no API for its own flags, so they are read from `/proc`. That works only on Linux and with
 * all permissions, and otherwise the result is empty.
 */
function readOwnFlags(): string[] {
  // If this process lacks read permission, trying to read the file below could show a permission
  // prompt. If it lacks only another permission, the read throws, and the error is caught.
  if (!holds("read")) return [];
  let words: string[], folder: string;
  try {
    words = Deno.readTextFileSync("/proc/self/cmdline").split("\0");
    folder = Deno.cwd();
  } catch {
    return [];
  }
  return words.slice(1, -1 - Deno.args.length)
    .map((word, i, all) =>
      TAKES_NEXT_WORD.test(word) && /^[^-]/.test(all[i + 1] ?? "") ? `${word}=${all[i + 1]}` : word
    )
    .filter((word) => PASSED_ON.test(word))
    .map((word) => word.replace(BEFORE_RELATIVE_PATH, (start) => `${start}${folder}/`));
}

/**
 * The flags are read when this module is imported, because the program may later change its working
 * folder, revoke a permission, or set `process.title`, which overwrites the only copy of the
 * command line.
 */
const OWN_FLAGS = readOwnFlags();

export function runtimeFlags(): string[] {
  const unstable = Object.entries(FEATURES)
    .filter(([, member]) => Reflect.get(Deno, member) !== undefined)
    .map(([feature]) => `--unstable-${feature}`);
  return [...new Set([...unstable, ...OWN_FLAGS])];
}
