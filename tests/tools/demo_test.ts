import { assertEquals, assertMatch } from "@std/assert";
import { finish } from "../heartbeat/harness.ts";

Deno.test("the demo shows a stopped client reported down and up again, then ends", async () => {
  const { code, stdout, stderr } = await finish([Deno.execPath(), "run", "-qA", "tools/demo.ts"]);
  assertEquals([code, stderr], [0, []]);
  assertMatch(
    stdout.join("\n"),
    /db-1 is stopped.*db-1 \(127.0.0.1\) is down.*clients: \[db-1\].*db-1 \(127.0.0.1\) is up/s,
  );
});
