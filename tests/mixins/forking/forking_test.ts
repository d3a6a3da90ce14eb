import { assert, assertEquals, assertMatch, assertNotEquals } from "@std/assert";
import { StreamRequestHandler } from "../../../mod.ts";
import { listenForChild, removeFolder } from "../../../mixins/forking/channel.ts";
import { isRunning, onLinux, sleep, until } from "../../support/basics.ts";
import { connect, exchange } from "../../support/clients.ts";
import { childrenOf, evaluate, forking, NARROW } from "../../support/forking.ts";
import { run } from "../../support/program.ts";
import { serve } from "../../support/servers.ts";

let served = 0;

export class Process extends StreamRequestHandler {
  override async handle() {
    served++;
    for await (const line of this.rfile.lines()) {
      await this.wfile.write(`${Deno.pid} ${served}\n`);
      if (line === "exit") Deno.exit(7);
      while (line === "spin") served++;
    }
  }
}

const numbers = (reply: string | null) => reply!.split(" ").map(Number);

Deno.test("each request gets a process that has served no other", async () => {
  await using s = serve("ForkingTCPServer", Process);
  const replies = await Promise.all([1, 2, 3].map(() => exchange(s.address, "?").then(numbers)));
  assertEquals(replies.map(([, count]) => count), [1, 1, 1]);
  assertEquals(new Set([Deno.pid, ...replies.map(([pid]) => pid)]).size, 4);
  await s.server.collectChildren();
  assert(replies.every(([pid]) => !isRunning(pid)));
});

Deno.test("with maxRequestsPerChild, a child serves that many", async () => {
  await using s = serve("ForkingTCPServer", Process, { maxRequestsPerChild: 3 });
  const counts = new Map<number, number[]>();
  for (let i = 0; i < 9; i++) {
    const [pid, count] = numbers(await exchange(s.address, "?"));
    counts.set(pid, [...counts.get(pid) ?? [], count]);
  }
  for (const seen of counts.values()) assertEquals(seen, [1, 2, 3].slice(0, seen.length));
  assert(counts.size <= 4);
});

Deno.test("a child that has served is used before a spare that was ready later", async () => {
  const holdSpare = `if (!import.meta.main && await Deno.mkdir("first").catch(() => true)) {
    console.log("held");
    while (Deno.statSync("hold").size > 0) await new Promise((resolve) => setTimeout(resolve, 5));
    console.log("released");
  }`;
  const source = holdSpare + forking({ maxRequestsPerChild: 9, maxChildren: 1 });
  await using program = run(source, { files: { hold: "yes" } });
  const address = await program.address();
  using client = await connect(address);
  const pid = await client.ask("Deno.pid");
  await program.waitFor(/held/);
  await client.conn.closeWrite();
  await client.rest();
  Deno.writeTextFileSync(`${program.folder}/hold`, "");
  await program.waitFor(/released/);
  // Nothing shows when the server has heard that the spare is ready.
  await sleep(0.2);
  assertEquals(await exchange(address, "Deno.pid"), `${pid}\n`);
});

Deno.test("a spare is there before its client comes", onLinux, async () => {
  await using program = run(forking());
  const address = await program.address();
  const first = Number(await exchange(address, "Deno.pid"));
  const spares = () => childrenOf(program.child.pid).filter((pid) => pid !== first);
  await until(() => spares().length > 0);
  assertEquals(spares(), [Number(await exchange(address, "Deno.pid"))]);
});

Deno.test("a child that exits or is killed costs one request", async () => {
  await using s = serve("ForkingTCPServer", Process);
  using other = await connect(s.address);
  using victim = await connect(s.address);
  const [[otherPid], [pid]] = [numbers(await other.ask("?")), numbers(await victim.ask("?"))];
  assertEquals(s.server.activeChildren, new Set([otherPid, pid]));
  Deno.kill(pid, "SIGKILL");
  assertEquals(await victim.line(), null);
  assertEquals(s.errors[0].message, `Child ${pid} was killed by SIGKILL`);
  assertEquals(s.server.activeChildren, new Set([otherPid]));
  assertMatch(await exchange(s.address, "exit"), /^\d+ 1\n$/);
  assertMatch(s.errors[1].message, /exited with status 7/);
  assertEquals(await other.ask("?"), `${otherPid} 1`);
  other.conn.closeWrite();
  await s.server.collectChildren({ blocking: true });
  assertEquals([s.server.activeChildren.size, isRunning(otherPid)], [0, false]);
});

Deno.test("a child in an endless loop is killed at closeTimeout", async () => {
  await using s = serve("ForkingTCPServer", Process, { closeTimeout: 0.05 });
  using client = await connect(s.address);
  const [pid] = numbers(await client.ask("spin"));
  await s.server.serverClose();
  assertEquals([isRunning(pid), s.server.activeChildren.size], [false, 0]);
});

Deno.test("no child and no file outlives a kill -9 of the server", onLinux, async () => {
  await using program = run(forking());
  using client = await connect(await program.address());
  await client.ask(`this.wfile.write("spinning\\n").then(() => { while (true); })`);
  await until(() => childrenOf(program.child.pid).length === 2);
  const children = childrenOf(program.child.pid);
  program.child.kill("SIGKILL");
  await program.ended;
  await until(() => !children.some(isRunning));
  assertEquals([...Deno.readDirSync(`${program.folder}/tmp`)].map(({ name }) => name), [".keep"]);
});

Deno.test("Ctrl-C to the process group lets a child finish", async () => {
  await using program = run(forking(), { detached: true });
  using client = await connect(await program.address());
  await client.ask("1");
  Deno.kill(-program.child.pid, "SIGINT");
  await program.waitFor(/stopped/);
  assertEquals(await client.ask("6 * 7"), "42");
  await client.conn.closeWrite();
  assertEquals((await program.ended).code, 0);
});

Deno.test("what a handler prints goes to the server's output", async () => {
  await using program = run(forking());
  const prints = `console.log("one"); console.error("two");
    Deno.stdout.writeSync(new TextEncoder().encode("three\\n"));
    new Deno.Command("echo", { args: ["four"], stdout: "inherit" }).outputSync(); "reply"`;
  assertEquals(await exchange(await program.address(), prints.replaceAll("\n", "")), "reply\n");
  await program.waitFor(/one\nthree\nfour\n/);
  await until(() => program.output.stderr === "two\n");
});

Deno.test("the channel lies in a folder that only its owner can enter", () => {
  const { folder, listener } = listenForChild();
  const mode = Deno.statSync(folder).mode! & 0o777;
  listener.close();
  removeFolder(folder);
  assertEquals(mode, 0o700);
});

Deno.test("a child resolves imports as a server started from another folder does", async () => {
  const source = `import { word } from "words"; globalThis.word = word; ${forking()}`;
  const files = {
    "app/deno.json": `{ "imports": { "words": "./words.ts" } }`,
    "app/words.ts": `export const word = "right";`,
    "other/map.json": `{ "imports": { "words": "./words.ts" } }`,
    "other/words.ts": `export const word = "flag";`,
  };
  const decoy = { ...files, "deno.json": `{ "imports": { "words": "./wrong.ts" } }` };
  assertEquals(await evaluate("word", source, { files: decoy, flags: NARROW }), "right");
  if (onLinux.ignore) return;
  for (const flag of ["--config ", "--import-map=", "--importmap "]) {
    const flags = `-A ${flag}other/map.json`.split(" ");
    assertEquals(await evaluate("word", source, { files, flags }), "flag");
  }
  const sloppy = source.replace('"words"', '"./words"');
  const flags = ["-A", "--sloppy-imports"];
  assertEquals(await evaluate("word", sloppy, { files, flags }), "right");
});

Deno.test("without permission to run, it fails at once with the flag", async () => {
  await using program = run(forking(), { flags: ["-NRW"] });
  const { code, stderr } = await program.ended;
  assertNotEquals(code, 0);
  assertMatch(stderr, /NotCapable: Cannot run Handler in a child process: .*--allow-run=/);
});

Deno.test("a module that breaks later costs each request one start, and no loop", async () => {
  const source = `
    if (!import.meta.main && await Deno.stat("broken").catch(() => false)) {
      console.log("attempt");
      throw new Error("broken");
    }
    ${forking()}`;
  await using program = run(source);
  const address = await program.address();
  using held = await connect(address);
  await held.ask(`Deno.writeTextFileSync("broken", "")`);
  // A spare may have loaded in time.
  await exchange(address, "1");
  for (let i = 0; i < 2; i++) assertEquals(await exchange(address, "1"), "");
  assertMatch(program.output.stderr, /failed to load.*broken/);
  await Deno.remove(`${program.folder}/broken`);
  await until(async () => await exchange(address, "1") === "1\n");
  assert(program.output.stdout.match(/attempt/g)!.length <= 6);
});

Deno.test("a spare that cannot start is logged", async () => {
  const onlyOnce = `if (!import.meta.main) Deno.mkdirSync("loaded");`;
  await using program = run(onlyOnce + forking());
  assertEquals(await exchange(await program.address(), "1"), "1\n");
  await until(() => /^Lost a spare child:\n.*AlreadyExists/.test(program.output.stderr));
});

Deno.test("where Deno says that it is a compiled binary, it fails at once", async () => {
  const pretend = `Object.defineProperty(Deno, "build", {
    value: { ...Deno.build, standalone: true },
  });`;
  await using program = run(pretend + forking());
  assertMatch((await program.ended).stderr, /NotSupported: .*deno compile.*ThreadingMixIn/);
});
