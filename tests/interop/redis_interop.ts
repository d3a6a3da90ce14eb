/** Redis's own clients against the key-value example. Needs redis-cli and redis-benchmark. */
import { assertEquals, assertMatch } from "@std/assert";
import { outputOf, startExample } from "./programs.ts";

const cli = (port: number, args: string[], input?: string) =>
  outputOf(["redis-cli", "-h", "127.0.0.1", "-p", port, "--no-raw", ...args], { input });

Deno.test("redis-cli understands the reply to every command", async () => {
  await using server = await startExample("key_value_server");
  const session = [
    ["ping", "PONG"],
    ['set bytes "\\x00\\xff\\r\\n"', "OK"],
    ["get bytes", '"\\x00\\xff\\r\\n"'],
    ["incr hits", "(integer) 1"],
    ["del bytes hits other", "(integer) 2"],
    ["get bytes", "(nil)"],
  ];
  const replies = await cli(server.port, [], session.map(([line]) => `${line}\n`).join(""));
  assertEquals(replies, session.map(([, reply]) => `${reply}\n`).join(""));
  assertMatch(await cli(server.port, ["lpush", "a", "b"]), /^\(error\) ERR cannot run "lpush"/);
});

Deno.test("redis-cli stores a value that takes many reads, and gets it back", async () => {
  await using server = await startExample("key_value_server");
  const value = "0123456789".repeat(100_000);
  assertEquals(await cli(server.port, ["-x", "set", "big"], value), "OK\n");
  assertEquals(await cli(server.port, ["get", "big"]), `"${value}"\n`);
});

for (const depth of [1, 16]) {
  Deno.test(`redis-benchmark's 50 clients lose no increment, ${depth} at a time`, async () => {
    await using server = await startExample("key_value_server");
    const report = await outputOf([
      ...["redis-benchmark", "-h", "127.0.0.1", "-p", server.port, "--csv"],
      ...["-c", 50, "-n", 4000, "-P", depth, "-t", "ping,set,get,incr"],
    ]);
    assertEquals(report.match(/(?<=^")[A-Z_]+/gm), [
      "PING_INLINE",
      "PING_MBULK",
      "SET",
      "GET",
      "INCR",
    ]);
    assertEquals(await cli(server.port, ["get", "counter:__rand_int__"]), '"4000"\n');
    assertEquals(server.stderr.items, []);
  });
}
