import { scriptUrl } from "../../servers/runtime/script_url.ts";
import type { Launcher } from "./launcher.ts";

const LIST = "console.log(JSON.stringify(Object.keys(Deno.env.toObject())))";

/**
 * The names, never the values, that a child with `--allow-env=PATTERN` could read. The server
 * cannot list the environment without a prompt, so this asks such a child, which runs nothing else.
 */
export function variablesMatching(pattern: string, launcher: Launcher): string[] {
  // With an exception, whichever it is, Deno lists what is allowed where it would refuse.
  const flags = ["--no-config", "--no-prompt", `--allow-env=${pattern}`, "--deny-env=-"];
  const args = ["run", "--quiet", ...flags, scriptUrl(LIST)];
  const { success, stdout, stderr } = launcher.launch({ args }, (command) => command.outputSync());
  const text = new TextDecoder().decode(success ? stdout : stderr);
  if (!success) throw new Error(`Cannot find the variables that match ${pattern}: ${text}`);
  return JSON.parse(text);
}
