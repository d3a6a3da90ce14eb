/** Runs Deno as a user of the package does. */
import { delimiter, dirname, join } from "node:path";
import { fileURLToPath } from "node:url";
import manifest from "../../deno.json" with { type: "json" };

export const RELEASES = ["f5fd1a5", "3b5cc23", "1be5253"];
export const HERE = fileURLToPath(new URL("./", import.meta.url));
export const ROOT = fileURLToPath(new URL("../../", import.meta.url));

/** Ends a program that hangs, so that its test fails and shows what it had printed. */
const PATIENCE_MS = 120_000;

/** A scratch folder with a user's `deno.json`, which lacks the checkout's `"unstable": ["net"]`. */
export function project(files: Record<string, string> = {}) {
  const path = Deno.realPathSync(Deno.makeTempDirSync());
  const entries = Object.entries(manifest.exports)
    .map(([name, file]) => [manifest.name + name.slice(1), join(ROOT, file)]);
  const config = JSON.stringify({
    imports: { ...manifest.imports, ...Object.fromEntries(entries) },
    links: manifest.links.map((pattern) => join(ROOT, pattern)),
    lock: false,
    compilerOptions: { ...manifest.compilerOptions, noErrorTruncation: true },
  });
  for (const [name, text] of Object.entries({ ...files, "deno.json": config })) {
    Deno.writeTextFileSync(join(path, name), text);
  }
  return {
    path,
    /** Starts `deno COMMAND ...ARGS` in the folder, which is also its temporary folder. */
    deno: (command: string, args: string[], env: Record<string, string> = {}) =>
      start([command, "--quiet", "--config", join(path, "deno.json"), ...args], path, env),
    [Symbol.dispose]: () => Deno.removeSync(path, { recursive: true }),
  };
}

export type Project = ReturnType<typeof project>;

function start(args: string[], cwd: string, env: Record<string, string>) {
  // `--allow-run=deno` has to find this Deno, and it refuses the linker's variables to children.
  const PATH = dirname(Deno.execPath()) + delimiter + Deno.env.get("PATH");
  const usual = Object.entries(Deno.env.toObject()).filter(([name]) => !/^(DY)?LD_/.test(name));
  const child = new Deno.Command(Deno.execPath(), {
    args,
    cwd,
    clearEnv: true,
    env: { ...Object.fromEntries(usual), PATH, NO_COLOR: "1", TMPDIR: cwd, ...env },
    stdin: "null",
    stdout: "piped",
    stderr: "piped",
  }).spawn();
  const output = { stdout: "", stderr: "" };
  let changed = Promise.withResolvers<void>();
  let over = false;
  const kill = (signal: Deno.Signal) => over || child.kill(signal);
  const timer = setTimeout(kill, PATIENCE_MS, "SIGKILL");

  const status = child.status.finally(() => over = true);
  const ended = Promise.all((["stdout", "stderr"] as const).map(async (name) => {
    for await (const text of child[name].pipeThrough(new TextDecoderStream())) {
      output[name] += text;
      changed.resolve();
      changed = Promise.withResolvers();
    }
  })).then(async () => ({ code: (await status).code, ...output }))
    .finally(() => clearTimeout(timer));

  return {
    ended,
    kill,
    /** The first whole line of standard output that matches, once there is one. */
    async line(pattern: RegExp) {
      for (let last = false;; last = Boolean(await Promise.race([changed.promise, ended]))) {
        const found = output.stdout.split("\n").slice(0, -1).find((line) => pattern.test(line));
        if (found !== undefined) return found;
        if (last) throw new Error(`It ended without ${pattern}:\n${output.stdout}${output.stderr}`);
      }
    },
    async [Symbol.asyncDispose]() {
      kill("SIGKILL");
      await ended;
    },
  };
}

/** What `deno check` finds. A failure that is no type error is thrown. */
export async function typeErrors(user: Project, files: string[]) {
  const { code, stderr } = await user.deno("check", files).ended;
  const reports = stderr.matchAll(/^(TS\d+) \[ERROR\]: (.*)$[^]*?^ {4}at (file:.*):(\d+):\d+$/gm);
  const errors = [...reports].map(([, code, message, url, line]) => (
    { code, message, path: fileURLToPath(url), line: Number(line) }
  ));
  const total = code === 0 ? 0 : stderr.match(/^TS\d+ /gm)?.length;
  if (errors.length !== total) throw new Error(`Cannot check the types:\n${stderr}`);
  return errors;
}
