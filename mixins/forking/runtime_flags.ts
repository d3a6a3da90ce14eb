/** The flags that make a child resolve imports and see APIs as the server does. */

import { holds, NAMES } from "./grants.ts";
import { workingFolder } from "./working_folder.ts";

/** Unstable features, each with a member that shows it to be on. */
const FEATURES = { net: "listenDatagram", kv: "openKv", cron: "cron" };

const TAKES_NEXT_WORD = /^(-c|--(config|import-map|cert|conditions|location|lock))$/;
const PASSED_ON = new RegExp(
  "^(-c|--(config|import-map|cert|conditions|location|no-config|lock|no-lock|frozen|" +
    "cached-only|no-remote|no-npm|node-modules-dir|vendor|v8-flags|unstable-[a-z-]+))(=|$)",
);
/** The start of a flag whose value is a relative path, and neither absolute nor a URL. */
const BEFORE_RELATIVE_PATH = /^(-c|--(config|import-map|cert|lock))=(?!\/|(https?|file|data):)/;

/** What such a path starts from. Nothing shows that once the program has changed its folder. */
const FIRST_FOLDER = workingFolder();

/** Deno has no API for its own flags. Linux shows them to a process that has every permission. */
function readCommandLine(): string {
  const path = `/proc/${Deno.pid}/cmdline`;
  // Without this look first, a read would prompt.
  if (!holds("read") || !holds("run")) return "";
  try {
    if (NAMES.every((name) => holds(name))) return Deno.readTextFileSync(path);
    // It may have had them all, and given one up.
    return new TextDecoder().decode(new Deno.Command("cat", { args: [path] }).outputSync().stdout);
  } catch {
    return "";
  }
}

function ownFlags(warn: (message: string) => void): string[] {
  const words = readCommandLine().split("\0");
  if (words[1] === "") {
    warn(
      "Children run without Deno's flags, such as --config. " +
        "Make the server before you set process.title",
    );
  }
  return words.slice(1, -1 - Deno.args.length)
    .map((word, i, all) =>
      TAKES_NEXT_WORD.test(word) && /^[^-]/.test(all[i + 1] ?? "") ? `${word}=${all[i + 1]}` : word
    )
    .filter((word) => PASSED_ON.test(word))
    .map((word) => word.replace(BEFORE_RELATIVE_PATH, (start) => `${start}${FIRST_FOLDER}/`));
}

export function runtimeFlags(warn: (message: string) => void): string[] {
  const unstable = Object.entries(FEATURES)
    .filter(([, member]) => Reflect.get(Deno, member) !== undefined)
    .map(([feature]) => `--unstable-${feature}`);
  return [...new Set([...unstable, ...ownFlags(warn)])];
}
