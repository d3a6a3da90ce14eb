/** A Forking server as a service: signalled, upgraded, and started in an odd environment. */

import { assertEquals, assertMatch, assertNotEquals } from "@std/assert";
import { ENV } from "../../interop/programs.ts";
import { onLinux, tempFolder, until } from "../../support/basics.ts";
import { connect, exchange } from "../../support/clients.ts";
import { childrenOf, evaluate, forking, inServer, NARROW, refusal } from "../../support/forking.ts";
import { run } from "../../support/program.ts";
import { testEach } from "../../support/servers.ts";

Deno.test("a stop signal to every process lets a child finish", onLinux, async () => {
  await using program = run(forking());
  using client = await connect(await program.address());
  const pid = Number(await client.ask("Deno.pid"));
  for (const signal of ["SIGTERM", "SIGHUP", "SIGQUIT", "SIGINT"] as const) Deno.kill(pid, signal);
  program.child.kill("SIGINT");
  await program.waitFor(/stopped/);
  assertEquals(await client.ask("6 * 7"), "42");
  await client.conn.closeWrite();
  const { code, stderr } = await program.ended;
  assertEquals([code, stderr], [0, ""]);
});

Deno.test("a child that a stop signal catches as it starts is replaced", async () => {
  // Every other child, the first among them, is signalled before it has run a line.
  const source = `
    const { spawn } = Deno.Command.prototype;
    let started = 0;
    Deno.Command.prototype.spawn = function () {
      const child = spawn.call(this);
      if (started++ % 2 === 0) child.kill("SIGTERM");
      return child;
    };
    ${forking()}`;
  await using program = run(source);
  const address = await program.address();
  const replies = await Promise.all([1, 2, 3].map((n) => exchange(address, `${n}`)));
  assertEquals([replies, program.output.stderr], [["1\n", "2\n", "3\n"], ""]);
});

/** Runs the program with a Deno of its own, at `bin/deno`. */
const OWN_DENO = [
  "sh",
  "-c",
  'mkdir bin; ln "$0" bin/deno 2>/dev/null || cp "$0" bin/deno; exec bin/deno "$@"',
];

const UPGRADES: Record<string, [flags: string[], upgrade: (deno: string) => void]> = {
  "removed": [["-A"], (deno) => Deno.removeSync(deno)],
  "replaced": [["-NRW", "--allow-run=bin/deno"], (deno) => {
    Deno.symlinkSync(Deno.execPath(), `${deno}.new`);
    Deno.renameSync(`${deno}.new`, deno);
  }],
  "moved aside and replaced": [["-NRW", "--allow-run=bin/deno"], (deno) => {
    Deno.renameSync(deno, `${deno}.old`);
    Deno.symlinkSync(Deno.execPath(), deno);
  }],
};

for (const [how, [flags, upgrade]] of Object.entries(UPGRADES)) {
  Deno.test(`it keeps serving when its Deno is ${how}`, onLinux, async () => {
    await using program = run(forking(), { flags, wrapper: OWN_DENO });
    const address = await program.address();
    using held = await connect(address);
    await held.ask("1");
    await until(() => childrenOf(program.child.pid).length === 2);
    upgrade(`${program.folder}/bin/deno`);
    for (let i = 0; i < 3; i++) assertEquals(await exchange(address, "1"), "1\n");
  });
}

Deno.test("relative paths in Deno's flags outlast a change of folder", onLinux, async () => {
  const source = `import { word } from "words"; globalThis.word = word; ${forking()}`;
  const files = {
    "other/map.json": `{ "imports": { "words": "./words.ts" } }`,
    "other/words.ts": `export const word = "found";`,
  };
  for (const flags of [["-c", "other/map.json"], ["--import-map=other/map.json"]]) {
    await using program = run(source, { files, flags: ["-A", ...flags] });
    const address = await program.address();
    await exchange(address, inServer(`Deno.chdir("app")`));
    for (let i = 0; i < 2; i++) assertEquals(await exchange(address, "word"), "found\n");
  }
});

Deno.test("LD_LIBRARY_PATH reaches children, or one warning says why not", async () => {
  const wrapper = ["env", "LD_LIBRARY_PATH=/opt/lib", "LD_BIND_NOW=1"];
  const probe = `Deno.env.get("LD_LIBRARY_PATH")`;
  assertEquals(await evaluate(probe, forking(), { wrapper }), "/opt/lib");

  await using program = run(forking(), { flags: [...NARROW, "-E"], wrapper });
  for (let i = 0; i < 3; i++) assertEquals(await exchange(await program.address(), probe), "\n");
  assertMatch(program.output.stderr, /^Children run without LD_BIND_NOW, LD_LIBRARY_PATH, .*\n$/);
});

const BAD_FOLDERS: Record<string, string> = {
  "too long": "x".repeat(120),
  "with a comma": "a,b",
  "missing": "made/not",
};

testEach(Object.keys(BAD_FOLDERS), "a TMPDIR gives way to /tmp, or is named", async (name) => {
  using folder = tempFolder();
  const path = `${folder.path}/${BAD_FOLDERS[name]}`;
  if (name !== "missing") Deno.mkdirSync(path);
  const wrapper = ["env", `TMPDIR=${path}`];
  assertEquals(await evaluate("1", forking(), { wrapper }), "1");
  const flags = [...NARROW, `--allow-read=${folder.path}`, `--allow-write=${folder.path}`];
  assertMatch(await refusal(forking(), { wrapper, flags }), /Cannot run Handler .*TMPDIR/);
  if (name !== "missing") assertEquals([...Deno.readDirSync(path)], []);
});

Deno.test("a relative TMPDIR will do", async () => {
  const wrapper = ["env", "TMPDIR=tmp"];
  assertEquals(await evaluate("1", forking(), { wrapper, flags: NARROW }), "1");
});

Deno.test("new children load the handler's file as it is now", async () => {
  await using program = run(`globalThis.version = "old"; ${forking()}`);
  const address = await program.address();
  assertEquals(await exchange(address, "version"), "old\n");
  const main = `${program.folder}/app/main.ts`;
  Deno.writeTextFileSync(`${main}.new`, Deno.readTextFileSync(main).replace('"old"', '"new"'));
  Deno.renameSync(`${main}.new`, main);
  assertNotEquals(await exchange(address, "version"), "");
  await until(async () => await exchange(address, "version") === "new\n");
});

const EARLY_CHANGES = [
  'Deno.chdir("app")',
  'Deno.permissions.revokeSync({ name: "sys" })',
  'process.title = "app"',
];

for (const change of EARLY_CHANGES) {
  Deno.test(`Deno's flags reach a child after ${change}`, onLinux, async () => {
    const source = `import { word } from "words"; globalThis.word = word;
      if (import.meta.main) ${change}; ${forking()}`;
    const files = {
      "map.json": `{ "imports": { "words": "./words.ts" } }`,
      "words.ts": `export const word = "found";`,
    };
    const flags = ["-A", "--import-map=map.json"];
    assertEquals(await evaluate("word", source, { files, flags }), "found");
  });
}

/** Makes the server log to standard output, apart from what Deno says in a child that fails. */
const SEPARATE_LOG = "console.error = console.warn = (text) => console.log(`log: ${text}`);";
const headings = (stdout: string) => stdout.match(/(?<=^log: ).*/gm) ?? [];

/** Only at this moment does Deno have an error of its own to write. */
const AS_IT_STARTS = "as the spare starts";

/** Ways to delete the working folder, at each moment in the life of the first spare. */
const DELETIONS: Record<string, string> = {
  "before the spare starts": "if (second) remove(); return spawn.call(this);",
  [AS_IT_STARTS]: "const child = spawn.call(this); if (second) remove(); return child;",
  "when the spare has loaded": `if (second) Deno.addSignalListener("SIGUSR2", remove);
    return spawn.call(this);`,
};

/** A Forking server that has served one request from `folder`, and has then lost that folder. */
async function withFolderDeleted(folder: string, when: string, options: object, flags = ["-A"]) {
  const source = `
    if (import.meta.main) {
      ${SEPARATE_LOG}
      Deno.chdir("${folder}");
      const path = Deno.cwd();
      const remove = () => (Deno.removeSync(path, { recursive: true }), console.log("deleted"));
      const { spawn } = Deno.Command.prototype;
      let started = 0;
      Deno.Command.prototype.spawn = function () {
        const second = ++started === 2;
        ${DELETIONS[when]}
      };
    } else console.log("loaded");
    ${forking(options)}`;
  const wrapper = ["env", `PATH=${ENV.PATH}`];
  const program = run(source, { flags, wrapper, files: { "release/data": "old" } });
  await exchange(await program.address(), "1");
  if (when === "when the spare has loaded") {
    await program.waitFor(/loaded[^]*loaded/);
    program.child.kill("SIGUSR2");
  }
  await program.waitFor(/deleted/);
  return program;
}

for (const flags of [["-A"], ["-N", "-R", "-W", "--allow-run=deno"]]) {
  const title = `with ${flags.join(" ")}, it goes on when its working folder is deleted`;
  testEach(Object.keys(DELETIONS), title, async (when) => {
    const options = { childPermissions: { read: ["data"] } };
    await using program = await withFolderDeleted("release", when, options, flags);
    const address = await program.address();
    for (let i = 0; i < 3; i++) assertEquals(await exchange(address, "1 + 1"), "2\n");
    Deno.mkdirSync(`${program.folder}/release`);
    Deno.writeTextFileSync(`${program.folder}/release/data`, "new");
    await until(async () =>
      await exchange(address, `Deno.readTextFile("data").catch(() => "")`) === "new\n"
    );
    assertEquals(headings(program.output.stdout), []);
    if (when !== AS_IT_STARTS) assertEquals(program.output.stderr, "");
  });
}

testEach(Object.keys(DELETIONS), "it says once that the handler's file has gone", async (when) => {
  await using program = await withFolderDeleted("app", when, {});
  for (let i = 0; i < 5; i++) await exchange(await program.address(), "1").catch(() => "");
  program.child.kill("SIGINT");
  const { stdout, stderr } = await program.ended;
  assertMatch(
    headings(stdout).join("\n"),
    /^The server's folder ".*app" has been deleted. Restart the server:$/,
  );
  if (when !== AS_IT_STARTS) assertEquals(stderr, "");
});
