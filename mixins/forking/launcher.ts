import { scriptUrl } from "../../servers/runtime/script_url.ts";

/** Linux adds this to the path of a running program whose file has been replaced or removed. */
const DELETED = / \(deleted\)$/;

/**
 * Matches the names of the dynamic loader's environment variables. If `--allow-run` has a list,
 * Deno refuses to spawn a process while one of them is set, and names them in its error.
 */
const LOADER_VARIABLE = /\b(?:DY)?LD_\w*/gi;

/** Returns the working folder, or `undefined` if it has been deleted. This needs no permission. */
function workingFolder(): string | undefined {
  try {
    return Deno.cwd();
  } catch {
    return undefined;
  }
}

/**
 * Starts Deno subprocesses (children) for one server. The launcher keeps working if the Deno
 * executable is upgraded, or the working folder is deleted, while the server runs.
 */
export class Launcher {
  readonly #warn: (message: string) => void;
  /** The loader variables that Deno refused to pass on. Children get each as an empty string. */
  readonly #withheld: Record<string, ""> = {};
  readonly #granted = new Map<string, boolean>();
  #firstPath: string | undefined;
  #folder = workingFolder();

  constructor(warn: (message: string) => void) {
    this.#warn = warn;
  }

  /**
   * `undefined` if the working folder exists. If the folder has been deleted, its former path, or
   * `""` if it was already gone when this launcher was created.
   */
  get deletedFolder(): string | undefined {
    const folder = workingFolder();
    this.#folder = folder ?? this.#folder;
    return folder === undefined ? this.#folder ?? "" : undefined;
  }

  /**
   * Returns the commands that can start Deno, best first. Throws if this process may run none of
   * them, if it is a compiled binary, or if it runs on Windows.
   */
  commands(): string[] {
    if (Deno.build.standalone || Deno.build.os === "windows") {
      const reason = Deno.build.standalone
        ? "a binary from `deno compile` cannot start Deno"
        : "Deno has no Unix sockets on Windows";
      throw new Deno.errors.NotSupported(`${reason}. Use ThreadingMixIn or AsyncMixIn`);
    }
    const path = Deno.execPath();
    const firstPath = this.#firstPath ??= path.replace(DELETED, "");
    // After an upgrade, only /proc still has the executable of the server's own version, and
    // `firstPath` leads to the new version. The bare name `deno` is tried too, because if `deno` on
    // the PATH is a symbolic link, --allow-run=deno grants the link and not its target.
    const commands = [DELETED.test(path) ? `/proc/${Deno.pid}/exe` : path, firstPath, "deno"]
      .filter((command) => this.#mayRun(command));
    if (commands.length > 0) return commands;
    throw new Deno.errors.NotCapable(
      `the server may not start Deno. Run it with --allow-run=${firstPath}`,
    );
  }

  /**
   * Calls `start`, which must spawn the command that it is given, with each of `commands()` until
   * an executable is found. The process inherits the server's working folder. If that folder has
   * been deleted, the process runs at the same path if a folder has been created there since, and
   * otherwise in `options.cwd`, or in `/` by default.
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

  /**
   * Whether this process may run `command`. Deno cannot resolve a bare command name once the
   * working folder has been deleted, so the last answer from before the deletion is used then.
   */
  #mayRun(command: string): boolean {
    if (command.startsWith("/") || this.deletedFolder === undefined) {
      const { state } = Deno.permissions.querySync({ name: "run", command });
      this.#granted.set(command, state === "granted");
    }
    return this.#granted.get(command) ?? false;
  }

  /**
   * If `error` is Deno's refusal to pass on loader variables, withholds those variables from all
   * later children. Returns whether it withheld any new ones, in which case a retry may succeed.
   */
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
 * Returns the names, never the values, of the variables that a child with `--allow-env=PATTERN`
 * could read. The server cannot list the environment without a permission prompt, so this starts a
 * process with that flag, which only prints the names.
 */
export function variablesMatching(pattern: string, launcher: Launcher): string[] {
  // Under a partial grant `Deno.env.toObject()` normally throws. With any `--deny-env` flag, even
  // for the dummy name "-", it returns the allowed variables instead.
  const flags = ["--no-config", "--no-prompt", `--allow-env=${pattern}`, "--deny-env=-"];
  const args = ["run", "--quiet", ...flags, scriptUrl(LIST)];
  const { success, stdout, stderr } = launcher.launch({ args }, (command) => command.outputSync());
  const text = new TextDecoder().decode(success ? stdout : stderr);
  if (!success) throw new Error(`Cannot find the variables that match ${pattern}: ${text}`);
  return JSON.parse(text);
}
