/**
 * Each folder here has programs that were written against the release that it is named after, and
 * that pass there. When one fails, mend the library: a user's program cannot be edited either.
 *
 * To try a program on its own release, copy this folder into a checkout of that commit. It has no
 * type error there. The flags of f5fd1a5 need the real `@std/cli`.
 */
import { assertEquals } from "@std/assert";
import { relative } from "node:path";
import { HERE, project, RELEASES, ROOT, typeErrors } from "./deno_process.ts";

const [TCP, UDP] = [["--allow-net=127.0.0.1"], ["--allow-net=127.0.0.1", "--unstable-net"]];

function passes(name: string, program: string, flags: string[], args: string[] = [], env = {}) {
  Deno.test(name, async () => {
    using user = project();
    const run = user.deno("run", [...flags, HERE + program, ...args], env);
    assertEquals(await run.ended, { code: 0, stdout: "ok\n", stderr: "" });
  });
}

for (
  const [program, flags] of Object.entries({
    "f5fd1a5/subclasses.ts": ["-NRW", "--allow-run", "--unstable-net"],
    "f5fd1a5/sockets.ts": UDP,
    "f5fd1a5/settings.ts": ["-NRW", "--allow-run", "--unstable-net"],
    "f5fd1a5/monitor.ts": ["-N", "--unstable-net"],
    "3b5cc23/subclasses.ts": UDP,
    "3b5cc23/sockets.ts": [...TCP, `--allow-read=${ROOT}`],
    "3b5cc23/monitor.ts": ["-N", "--unstable-net"],
    "1be5253/hooks.ts": [...TCP, `--allow-read=${ROOT}`],
    "1be5253/subclasses.ts": UDP,
    "1be5253/sockets.ts": ["-NRW", "--allow-run=deno"],
    "1be5253/parallel.ts": [...UDP, `--allow-read=${ROOT}`],
    "1be5253/monitor.ts": ["-N", "--unstable-net"],
  })
) passes(`${program} passes`, program, flags);

passes(
  "the TLS client of 1be5253 trusts DENO_CERT",
  "1be5253/sockets.ts",
  [...TCP, `--allow-read=${HERE}1be5253`],
  ["trusted"],
  { DENO_CERT: `${HERE}1be5253/authority.pem` },
);

for (
  const members of [
    "option keepAlive",
    "method keepAlive",
    "method requestTimeout",
    "method proxyProtocol",
    "method receiveBufferSize",
    "method joinMulticast",
    "method keepAlive, with a constructor that takes no options",
    "arrow functions named like settings",
    "static methods named like settings",
    "static method receiveBufferSize",
  ]
) passes(`a server of f5fd1a5 keeps its own ${members}`, "f5fd1a5/own_names.ts", UDP, [members]);

Deno.test("the programs have no type errors but those that type_errors.txt lists", async () => {
  using user = project();
  const errors = await typeErrors(user, RELEASES.map((release) => HERE + release));
  const found = errors.map(({ code, path, line }) => {
    const source = Deno.readTextFileSync(path).split("\n")[line - 1].trim();
    return `${relative(HERE, path)} ${code} ${source}`;
  });
  const known = Deno.readTextFileSync(`${HERE}type_errors.txt`).split("\n");
  assertEquals(found.sort(), known.filter((line) => /^[^#]/.test(line)).sort());
});
