/** Other releases of Deno, from npm. */

import { assertEquals, assertMatch } from "@std/assert";
import { decode } from "../support/basics.ts";
import { exchange } from "../support/clients.ts";
import { EVALUATOR, run, serving } from "../support/program.ts";
import { MODES, named, testEach } from "../support/servers.ts";

/** A `wrapper` that puts that release in place of the Deno which runs the tests. */
async function release(version: string) {
  const args = ["-y", `deno@${version}`, "eval", "--no-config", "console.log(Deno.execPath())"];
  const { stdout, stderr, success } = await new Deno.Command("npx", { args }).output();
  if (!success) throw new Error(`Cannot install Deno ${version}: ${decode(stderr)}`);
  return ["sh", "-c", 'shift; exec "$0" "$@"', decode(stdout).trim()];
}

testEach(named(MODES), "the oldest supported Deno serves and closes in silence", async (name) => {
  await using program = run(EVALUATOR + serving(name), { wrapper: await release("2.9.0") });
  assertEquals(await exchange(await program.address(), "Deno.version.deno"), "2.9.0\n");
  program.child.kill("SIGINT");
  const { code, stderr } = await program.ended;
  assertEquals([code, stderr], [0, ""]);
});

testEach(
  ["2.5.0", "2.8.3"],
  "a Deno that serves in part gets one warning from each server",
  async (version) => {
    const second = `await new S.TCPServer(["127.0.0.1", 0], Handler).serverClose();`;
    const source = EVALUATOR + second + serving("AsyncTCPServer");
    await using program = run(source, { wrapper: await release(version) });
    assertEquals(await exchange(await program.address(), "6 * 7"), "42\n");
    program.child.kill("SIGINT");
    assertMatch(
      (await program.ended).stderr,
      /^(Parts of this server may fail .* 2\.9 or later.*\n){2}$/,
    );
  },
);

testEach(["2.2.7", "2.4.4"], "an older Deno gets one error at the start", async (version) => {
  const source = EVALUATOR + serving("ThreadingTCPServer");
  await using program = run(source, { wrapper: await release(version) });
  const { code, stdout, stderr } = await program.ended;
  assertEquals([code, stdout, stderr.match(/^error: /gm)?.length], [1, "", 1]);
  assertMatch(stderr, new RegExp(`Cannot serve on Deno ${version}: .* 2\\.9 or later`));
});
