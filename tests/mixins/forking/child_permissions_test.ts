/** A child never holds what the server lacks. */

import { assertEquals, assertMatch } from "@std/assert";
import { PermissionFlags } from "../../../mixins/forking/permission_flags.ts";
import { onLinux, until } from "../../support/basics.ts";
import { exchange } from "../../support/clients.ts";
import { childrenOf, evaluate, forking, inServer, NARROW, refusal } from "../../support/forking.ts";
import { run } from "../../support/program.ts";
import { testEach } from "../../support/servers.ts";

const GRANTED = `["read", "write", "net", "env", "sys", "run", "ffi"]
  .filter((name) => Deno.permissions.querySync({ name }).state === "granted")`.replace("\n", "");

Deno.test("a child has no permission that the server lacks", async () => {
  assertEquals(await evaluate(GRANTED, forking()), "read,write,net,env,sys,run,ffi");
  assertEquals(await evaluate(GRANTED, forking(), { flags: [...NARROW, "-S"] }), "net,sys");
  const denied = { flags: ["-A", "--deny-env=SECRET"] };
  assertEquals(await evaluate(GRANTED, forking(), denied), "read,write,net,sys,run,ffi");
});

Deno.test("childPermissions sets them exactly", async () => {
  assertEquals(await evaluate(GRANTED, forking({ childPermissions: "none" })), "");
  const source = forking({ childPermissions: { read: ["data"], sys: true, env: "inherit" } });
  const probe = `[Deno.readTextFileSync("data/text"), ${GRANTED}]`;
  assertEquals(await evaluate(probe, source, { files: { "data/text": "hi" } }), "hi,env,sys");

  await using comma = run(forking({ childPermissions: { read: ["/srv/a,/etc"] } }));
  assertMatch((await comma.ended).stderr, /has a comma in it/);
  await using greedy = run(forking({ childPermissions: { env: true } }), { flags: NARROW });
  assertMatch((await greedy.ended).stderr, /asks for env access, which the server lacks/);
});

const wrapper = ["env", "APP_SECRET=secret", "APP_NAME=name"];
const DENY_PORT = "--deny-net=127.0.0.1:9";

const TOO_WIDE: Record<string, [flags: string[], childPermissions: object, error: RegExp]> = {
  "a pattern": [["-E", "--deny-env=APP_SECRET"], { env: ["APP_*"] }, /"APP_\*".*--deny-env/],
  "a pattern, from a list": [
    ["--allow-env=APP_*", "--deny-env=APP_SECRET"],
    { env: ["APP_*"] },
    /lacks "APP_SECRET"/,
  ],
  "a pattern, with an ignored variable": [
    ["--allow-env=APP_*", "--ignore-env=APP_SECRET"],
    { env: ["APP_*"] },
    /lacks "APP_SECRET"/,
  ],
  "every port": [[DENY_PORT], { net: ["127.0.0.1"] }, /IP address with its port/],
  "a range": [[DENY_PORT], { net: ["127.0.0.0/8"] }, /--deny-net/],
  "a name for the address": [[DENY_PORT], { net: ["localhost:9"] }, /--deny-net/],
  "a bare port": [[DENY_PORT], { net: ["9"] }, /--deny-net/],
  "the address itself": [[DENY_PORT], { net: ["127.0.0.1:9"] }, /which the server lacks/],
  "imports": [["-I", "--deny-import=127.0.0.1:9"], { import: ["127.0.0.1"] }, /--deny-import/],
  "a folder": [["--deny-read=app/key"], { read: ["app"] }, /--deny-read/],
};

testEach(Object.keys(TOO_WIDE), "a scope that takes in an exception is refused", async (name) => {
  const [flags, childPermissions, error] = TOO_WIDE[name];
  const said = await refusal(forking({ childPermissions }), {
    flags: ["-NRW", "--allow-run", ...flags],
    wrapper,
  });
  assertMatch(said, /NotCapable.*childPermissions asks for/);
  assertMatch(said, error);
});

Deno.test("a scope that is clear of the exceptions is granted", async () => {
  const childPermissions = { env: ["APP_N*"], net: ["127.0.0.1:10", "[::1]:9"] };
  const flags = [...NARROW, DENY_PORT, "--allow-env=APP_*", "--deny-env=APP_SECRET"];
  const probe = `[Deno.env.get("APP_NAME"), ...["127.0.0.1:9", "127.0.0.1:10"].map((host) =>
    Deno.permissions.querySync({ name: "net", host }).state)]`.replace("\n", "");
  const answer = await evaluate(probe, forking({ childPermissions }), { flags, wrapper });
  assertEquals(answer, "name,prompt,granted");
});

Deno.test("an empty scope is refused, and does not stand for everything", async () => {
  assertMatch(await refusal(forking({ childPermissions: { env: [""] } })), /"", which is empty/);
});

Deno.test("a child imports from no registry that the server may not", async () => {
  const probe = `["jsr.io:443", "esm.sh:443"].map((host) =>
    Deno.permissions.querySync({ name: "import", host }).state === "granted")`.replace("\n", "");
  const answerWith = (...flags: string[]) =>
    evaluate(probe, forking(), { flags: [...NARROW, ...flags] });
  assertEquals(await answerWith(), "true,true");
  assertEquals(await answerWith("--allow-import=127.0.0.1:9"), "false,false");
  assertEquals(await answerWith("--deny-import=esm.sh:443"), "true,false");
  assertEquals(await answerWith("--allow-import=jsr.io"), "true,false");
});

Deno.test("a list of import hosts includes jsr.io if the child loads the library from it", () => {
  const entry = "https://jsr.io/@socketserver/core/0.3.0/mixins/forking/child_main.ts";
  const flagFor = (wanted: Deno.PermissionOptions, handler: string) =>
    new PermissionFlags(wanted, [entry, handler], {
      deletedFolder: undefined,
      variablesMatching: () => [],
    }).toArgs({ folder: "/f", path: "/f/s" }).find((flag) => flag.startsWith("--allow-import"));
  const local = "file:///handler.ts";
  assertEquals(flagFor("none", local), undefined);
  assertEquals(flagFor("none", "https://a.test/handler.ts"), "--allow-import=jsr.io,a.test");
  assertEquals(flagFor({ import: ["a.test"] }, local), "--allow-import=a.test,jsr.io");
});

Deno.test(
  "--no-remote reaches a child though the server gives up a permission",
  onLinux,
  async () => {
    const source = `Deno.permissions.revokeSync({ name: "sys" }); ${forking()}`;
    const probe = `import("http://127.0.0.1:" + this.server.serverAddress.port).catch(String)`;
    assertMatch(await evaluate(probe, source, { flags: ["-A", "--no-remote"] }), /--no-remote/);
  },
);

const CHANGES: Record<string, [code: string, granted: string]> = {
  "a revoked permission": [`Deno.permissions.revokeSync({ name: "env" })`, "sys"],
  "a new childPermissions": [`this.childPermissions = "none"`, ""],
  "a change inside childPermissions": [`delete this.childPermissions.sys`, "env"],
};

testEach(Object.keys(CHANGES), "the next request runs with the change", async (name) => {
  const [code, granted] = CHANGES[name];
  const childPermissions = { env: "inherit", sys: true };
  await using program = run(forking({ childPermissions, maxRequestsPerChild: 100 }));
  const address = await program.address();
  assertEquals(await exchange(address, GRANTED), "env,sys\n");
  if (!onLinux.ignore) await until(() => childrenOf(program.child.pid).length > 0);
  await exchange(address, inServer(code));
  assertEquals(await exchange(address, GRANTED), `${granted}\n`);
  assertEquals(program.output.stderr, "");
});

Deno.test("a request fails once the server revokes what childPermissions asks for", async () => {
  await using program = run(forking({ childPermissions: { env: true }, maxRequestsPerChild: 9 }));
  const address = await program.address();
  await exchange(address, inServer(`Deno.permissions.revokeSync({ name: "env" })`));
  assertEquals(await exchange(address, GRANTED), "");
  await until(() => /asks for env access, which the server lacks/.test(program.output.stderr));
});

Deno.test("with -W and a list of programs, errors say why a child cannot write", async () => {
  const flags = ["-NRW", `--allow-run=${Deno.execPath()}`];
  const why = /--allow-run=…, which forbids writing to its programs/;
  assertMatch(await refusal(forking({ childPermissions: { write: true } }), { flags }), why);

  const write = `Deno.writeTextFile("app/out", "").then(() => "written")`;
  await using program = run(forking(), { flags });
  assertEquals(await exchange(await program.address(), write), "");
  await until(() => why.test(program.output.stderr));
  assertMatch(program.output.stderr, /name it in childPermissions/);

  const named = forking({ childPermissions: { write: ["app"] } });
  assertEquals(await evaluate(write, named, { flags }), "written");
  assertEquals(await evaluate(write, forking(), { flags: ["-NRW", "--allow-run"] }), "written");
});

Deno.test("a handler may revoke its env permission, also in a child that is used again", async () => {
  await using program = run(forking({ maxRequestsPerChild: 9, maxChildren: 1 }));
  const address = await program.address();
  const revoke = `Deno.permissions.revokeSync({ name: "env" }).state + Deno.pid`;
  const [first, second] = [await exchange(address, revoke), await exchange(address, revoke)];
  assertMatch(first, /^prompt\d+\n$/);
  program.child.kill("SIGINT");
  assertEquals([second, (await program.ended).stderr], [first, ""]);
});
