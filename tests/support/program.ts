import { tempFolder, until } from "./basics.ts";

const LIBRARY = new URL("../../mod.ts", import.meta.url).href;

interface Options {
  flags?: string[];
  /** The program's own arguments. */
  args?: string[];
  /** Further files, by their path from the scratch folder. The program is `app/main.ts`. */
  files?: Record<string, string>;
  /** A command that is given Deno's command line to run. */
  wrapper?: string[];
  /** Gives the program a process group of its own. */
  detached?: boolean;
}

/** Runs `source` as a real program, with the library as `S`, from the folder above its own. */
export function run(source: string, options: Options = {}) {
  const { flags = ["-A", "--unstable-net"], files = {}, wrapper = [], detached } = options;
  const folder = tempFolder();
  const main = `import * as S from "${LIBRARY}";\n${source}`;
  for (const [path, text] of Object.entries({ "app/main.ts": main, "tmp/.keep": "", ...files })) {
    Deno.mkdirSync(`${folder.path}/${path}`.replace(/[^/]*$/, ""), { recursive: true });
    Deno.writeTextFileSync(`${folder.path}/${path}`, text);
  }
  const [command, ...args] = [...wrapper, Deno.execPath(), "run", "-q", ...flags, "app/main.ts"];
  const child = new Deno.Command(command, {
    args: [...args, ...options.args ?? []],
    cwd: folder.path,
    env: { NO_COLOR: "1", TMPDIR: `${folder.path}/tmp` },
    stdin: "null",
    stdout: "piped",
    stderr: "piped",
    detached,
  }).spawn();

  const output = { stdout: "", stderr: "" };
  const drained = Promise.all((["stdout", "stderr"] as const).map(async (name) => {
    for await (const text of child[name].pipeThrough(new TextDecoderStream())) output[name] += text;
  }));
  let over = false;
  const ended = drained.then(() => child.status).then(({ code }) => {
    over = true;
    return { code, ...output };
  });

  async function waitFor(pattern: RegExp) {
    await until(() => over || pattern.test(output.stdout));
    const match = output.stdout.match(pattern);
    if (!match) throw new Error(`The program ended without ${pattern}:\n${output.stderr}`);
    return match;
  }

  return {
    child,
    folder: folder.path,
    output,
    /** Resolves once the program and every child that shares its output have gone. */
    ended,
    waitFor,
    /** The address that the program printed as JSON. */
    address: async () => JSON.parse((await waitFor(/^\{.*"transport".*\}$/m))[0]),
    async [Symbol.asyncDispose]() {
      try {
        child.kill("SIGKILL");
      } catch {
        // It has ended by itself.
      }
      await ended;
      folder[Symbol.dispose]();
    },
  };
}

/** The end of a program that serves its class `Handler` until it is interrupted. */
export function serving(server: string, options: object = {}, address: unknown = ["127.0.0.1", 0]) {
  return `
    if (import.meta.main) {
      await using server = new S.${server}(${JSON.stringify(address)}, Handler, ${
    JSON.stringify(options)
  });
      Deno.addSignalListener("SIGINT", async () => {
        await server.shutdown();
        console.log("stopped");
      });
      console.log(JSON.stringify(server.serverAddress));
      await server.serveForever();
    }`;
}

/** A handler that evaluates each line in its own scope, and replies with the result. */
export const EVALUATOR = `
  export class Handler extends S.StreamRequestHandler {
    async handle() {
      for await (const line of this.rfile.lines()) await this.wfile.write(await eval(line) + "\\n");
    }
  }`;
