/** The flags that make a child resolve imports and see APIs as the server does. */

import { holds } from "./grants.ts";

/** Unstable features, each with a member that shows it to be on. */
const FEATURES = { net: "listenDatagram", kv: "openKv", cron: "cron" };

const TAKES_NEXT_WORD = /^(-c|--(config|import-map|cert|conditions|location|lock))$/;
const PASSED_ON = new RegExp(
  "^(-c|--(config|import-map|cert|conditions|location|no-config|lock|no-lock|frozen|" +
    "cached-only|no-remote|no-npm|node-modules-dir|vendor|v8-flags|unstable-[a-z-]+))(=|$)",
);
/** The start of a flag whose value is a relative path, and neither absolute nor a URL. */
const BEFORE_RELATIVE_PATH = /^(-c|--(config|import-map|cert|lock))=(?!\/|(https?|file|data):)/;

/** Deno has no API for its own flags. Linux shows them to a process that has every permission. */
function readOwnFlags(): string[] {
  // Without this look first, the read below would prompt.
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
 * Read on import, because the program may then change its folder, give up a permission, or set
 * `process.title`, which overwrites the only copy of the command line.
 */
const OWN_FLAGS = readOwnFlags();

export function runtimeFlags(): string[] {
  const unstable = Object.entries(FEATURES)
    .filter(([, member]) => Reflect.get(Deno, member) !== undefined)
    .map(([feature]) => `--unstable-${feature}`);
  return [...new Set([...unstable, ...OWN_FLAGS])];
}
