/** The flags, metrics and webhook format that 1be5253 added to those of 3b5cc23. */
import { assertEquals, assertMatch, assertStringIncludes } from "@std/assert";
import { command, KEY, monitor, SERVER, webhook } from "../commands.ts";
import { project } from "../deno_process.ts";

Deno.test("--check judges the flags and files, and binds and writes nothing", async () => {
  using user = project({ hosts: "db\nweb\n", keys: KEY, "hosts.yml": "all:\n  hosts:\n    db:\n" });
  const check = (flags: string) =>
    command(user, "-N -RW", SERVER, `--host 127.0.0.1 --port 0 --check ${flags}`).ended;
  const { code, stdout, stderr } = await check("--expect hosts --key-file keys --state state");
  assertEquals({ code, stderr }, { code: 0, stderr: "" });
  assertMatch(stdout, /hosts: 2\b.*Keys: 1\b/);
  assertEquals([...Deno.readDirSync(user.path)].filter(({ name }) => /^state/.test(name)), []);
  for (const flags of ["--expect hosts.yml", "--key-file hosts", "--state keys"]) {
    assertEquals((await check(flags)).code, 1, flags);
  }
  assertEquals((await check("--timeout soon")).code, 2);
});

Deno.test("the metrics of 1be5253 say that the log and the state file are written", async () => {
  using user = project();
  await using server = await monitor(user, "-N -RW", "--json=true --http 0 --state state");
  const metrics = await server.text("/metrics");
  for (const name of ["state_failing", "log_failing", "log_dropped_lines_total"]) {
    assertStringIncludes(metrics, `\nheartbeat_${name} 0\n`);
  }
});

Deno.test("--webhook-format telegram sends its text as code", async () => {
  using user = project();
  await using hook = webhook();
  const flags = `--host 127.0.0.1 --test-webhook --webhook ${hook.url} --webhook-format telegram`;
  const { code, stderr } = await command(user, "--allow-net=127.0.0.1", SERVER, flags).ended;
  assertEquals({ code, stderr }, { code: 0, stderr: "" });
  const { text, entities } = JSON.parse(await hook.body);
  assertEquals(entities, [{ type: "code", offset: 0, length: text.length }]);
});
