/** `FAILURE_SEED` and `FAILURE_LAPS` play other rounds, and more. See `failures/`. */

import { assertEquals, assertMatch } from "@std/assert";
import { decode, onLinux, tempFolder } from "../../../support/basics.ts";
import { named, RELAYED } from "../../../support/servers.ts";

const SEED = Deno.env.get("FAILURE_SEED") ?? "1";
const LAPS = Deno.env.get("FAILURE_LAPS") ?? "1";

for (const name of named(RELAYED)) {
  const title = `${name}: after any failure each request ends once, and nothing is left`;
  Deno.test(title, onLinux, async () => {
    using folder = tempFolder();
    const output = await new Deno.Command(Deno.execPath(), {
      args: ["run", "-qA", `${import.meta.dirname}/main.ts`, name, SEED, LAPS],
      env: { NO_COLOR: "1", TMPDIR: folder.path },
    }).output();
    const [last, stderr] = [
      decode(output.stdout).trim().split("\n").at(-1)!,
      decode(output.stderr),
    ];
    assertMatch(last, /^[1-9]\d* rounds passed$/, `${last}\n${stderr}`);
    assertEquals(output.code, 0, stderr);
    // A child that cannot use its channel has only standard error left.
    const unexpected = stderr.split("\n").filter((line) => /^(?!Child \d+ lost its )\S/.test(line));
    assertEquals(unexpected, []);
    if (name.startsWith("Forking")) {
      assertMatch(stderr, /lost its channel.*\n.*an injected failure/);
    }
  });
}
