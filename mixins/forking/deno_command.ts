/** Starts another Deno, on a machine that may have changed since this one started. */

/** Linux adds this to the path of a running program whose file has been replaced or removed. */
const DELETED = / \(deleted\)$/;

/** Deno refuses these to a program with a list in `--allow-run`, and names them in its error. */
const LOADER_VARIABLE = /\b(?:DY)?LD_\w*/gi;

let firstPath: string | undefined;

/** The variables that children have had to do without, each set to nothing. */
export const withheld: Record<string, ""> = {};

/** The commands that may start Deno, best first. Throws if this process may run none. */
export function denoCommands(): string[] {
  if (Deno.build.standalone || Deno.build.os === "windows") {
    const reason = Deno.build.standalone
      ? "a binary from `deno compile` cannot start Deno"
      : "Deno has no Unix sockets on Windows";
    throw new Deno.errors.NotSupported(`${reason}. Use ThreadingMixIn or AsyncMixIn`);
  }
  const path = Deno.execPath();
  firstPath ??= path.replace(DELETED, "");
  // After an upgrade only /proc has the server's own version. Where `deno` on the path is a link,
  // --allow-run=deno grants the link and not its target.
  const commands = [DELETED.test(path) ? `/proc/${Deno.pid}/exe` : path, firstPath, "deno"]
    .filter((command) => Deno.permissions.querySync({ name: "run", command }).state === "granted");
  if (commands.length > 0) return commands;
  throw new Deno.errors.NotCapable(
    `the server may not start Deno. Run it with --allow-run=${firstPath}`,
  );
}

/** Calls `start`, which spawns its command, with the first Deno that is still there. */
export function withDeno<T>(options: Deno.CommandOptions, start: (command: Deno.Command) => T): T {
  const commands = denoCommands();
  while (true) {
    try {
      return start(new Deno.Command(commands[0], { ...options, env: withheld }));
    } catch (error) {
      if (error instanceof Deno.errors.NotFound && commands.length > 1) commands.shift();
      else if (!withholdVariables(error)) throw error;
    }
  }
}

/** Tells whether `error` is over loader variables that children will now do without. */
function withholdVariables(error: unknown): boolean {
  if (!(error instanceof Deno.errors.NotCapable)) return false;
  const names = error.message.match(LOADER_VARIABLE)?.filter((name) => !(name in withheld)) ?? [];
  for (const name of names) withheld[name] = "";
  return names.length > 0;
}
