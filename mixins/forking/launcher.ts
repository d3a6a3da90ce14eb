import { scriptUrl } from "../../servers/runtime/script_url.ts";

/** Linux adds this to the path of a running program whose file has been replaced or removed. */
const DELETED = / \(deleted\)$/;

/** Deno refuses these to a program with a list in `--allow-run`, and names them in its error. */
const LOADER_VARIABLE = /\b(?:DY)?LD_\w*/gi;

/** The working folder, unless it has been deleted. Asking takes no permission. */
function workingFolder(): string | undefined {
  try {
    return Deno.cwd();
  } catch {
    return undefined;
  }
}

/** Starts other Denos for one server, on a machine that may have changed since that started. */
export class Launcher {
  readonly #warn: (message: string) => void;
  /** The variables that children have had to do without, each set to nothing. */
  readonly #withheld: Record<string, ""> = {};
  readonly #granted = new Map<string, boolean>();
  #firstPath: string | undefined;
  #folder = workingFolder();

  constructor(warn: (message: string) => void) {
    this.#warn = warn;
  }

  /** Where the working folder was, if it has been deleted. */
  get deletedFolder(): string | undefined {
    const folder = workingFolder();
    this.#folder = folder ?? this.#folder;
    return folder === undefined ? this.#folder ?? "" : undefined;
  }

  /** The commands that may start Deno, best first. Throws if this process may run none. */
  commands(): string[] {
    if (Deno.build.standalone || Deno.build.os === "windows") {
      const reason = Deno.build.standalone
        ? "a binary from `deno compile` cannot start Deno"
        : "Deno has no Unix sockets on Windows";
      throw new Deno.errors.NotSupported(`${reason}. Use ThreadingMixIn or AsyncMixIn`);
    }
    const path = Deno.execPath();
    const firstPath = this.#firstPath ??= path.replace(DELETED, "");
    // After an upgrade only /proc has the server's own version. Where `deno` on the path is a link,
    // --allow-run=deno grants the link and not its target.
    const commands = [DELETED.test(path) ? `/proc/${Deno.pid}/exe` : path, firstPath, "deno"]
      .filter((command) => this.#mayRun(command));
    if (commands.length > 0) return commands;
    throw new Deno.errors.NotCapable(
      `the server may not start Deno. Run it with --allow-run=${firstPath}`,
    );
  }

  /**
   * Calls `start`, which spawns its command, with the first Deno that is still there. It runs in
   * `options.cwd` only if the working folder has been deleted, and no other has taken its place.
   */
  launch<T>(options: Deno.CommandOptions, start: (command: Deno.Command) => T): T {
    const deleted = this.deletedFolder;
    const folders = deleted === undefined ? [undefined] : [deleted, options.cwd ?? "/"];
    const attempts = folders.flatMap((cwd) => this.commands().map((command) => ({ command, cwd })));
    while (true) {
      const [{ command, cwd }] = attempts;
      try {
        const env = { ...options.env, ...this.#withheld };
        return start(new Deno.Command(command, { ...options, cwd, env }));
      } catch (error) {
        if (error instanceof Deno.errors.NotFound && attempts.length > 1) attempts.shift();
        else if (!this.#withholdVariables(error)) throw error;
      }
    }
  }

  /** With no working folder, Deno cannot look a name up, and its last answer stands. */
  #mayRun(command: string): boolean {
    if (command.startsWith("/") || this.deletedFolder === undefined) {
      const { state } = Deno.permissions.querySync({ name: "run", command });
      this.#granted.set(command, state === "granted");
    }
    return this.#granted.get(command) ?? false;
  }

  /** Tells whether `error` is over loader variables that children will now do without. */
  #withholdVariables(error: unknown): boolean {
    if (!(error instanceof Deno.errors.NotCapable)) return false;
    const names = error.message.match(LOADER_VARIABLE)?.filter((name) => !(name in this.#withheld));
    if (!names?.length) return false;
    for (const name of names) this.#withheld[name] = "";
    const reason = "which Deno passes on only under --allow-run with no list";
    this.#warn(`Children run without ${names.join(", ")}, ${reason}`);
    return true;
  }
}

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
