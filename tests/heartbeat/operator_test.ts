import { assertEquals, assertFalse, assertStringIncludes } from "@std/assert";
import { createSigner } from "../../heartbeat/protocol/hmac.ts";
import { encodePacket } from "../../heartbeat/protocol/packet.ts";
import { command, fetchUntil, finish, KEY, scratch, Server, webhook } from "./harness.ts";

for (const threads of [[], ["--threads", "2"]]) {
  Deno.test(
    `only beats signed with a key of the file count ${threads.join(" ")}`.trim(),
    async () => {
      using folder = scratch();
      const [oldKey, wrongKey] = ["a".repeat(32), "b".repeat(32)];
      const keys = folder.write("keys", `${KEY}\n${oldKey}\n`);
      const args = ["--key-file", keys, "--http", "0", ...threads];
      await using server = await Server.start(args, ["-NR"]);
      const signed = (key: string) =>
        encodePacket({ name: "old", stamp: Date.now() }, createSigner(key));
      const recorded = signed(oldKey);
      await server.send("PyHB", signed(wrongKey), recorded, recorded);
      await server.event("new", "old");
      await finish(
        command("client", [server.address, "--key-file", keys, "--name", "b", "--away", "1m"], [
          "-NR",
        ]),
      );
      await server.event("away", "b");
      const rejected = /"unsigned"} 1\n.*"bad_signature"} 1\n.*"replayed"} 1\n/;
      await fetchUntil(`${server.url}/metrics`, (text) => rejected.test(text));
      assertEquals(server.news, ["new old", "away b"]);
    },
  );
}

Deno.test("an IPv4 host on an IPv6 socket matches its line in --expect", async () => {
  using folder = scratch();
  const hosts = folder.write("hosts", "127.0.0.1\r\n");
  const args = ["--host", "::ffff:127.0.0.1", "--expect", hosts, "--http", "0"];
  await using server = await Server.start(args, ["-NR"]);
  await server.send("PyHB");
  const { host, address, lastSeen } = await server.event("new", "127.0.0.1");
  const listing = await (await fetch(`${server.url}/api/hosts`)).json();
  assertEquals(listing.hosts, [{ host, address, lastSeen, state: "up", expected: true }]);
});

Deno.test("an --expect file with no host in it gets a warning", async () => {
  using folder = scratch();
  await using server = await Server.start(["--expect", folder.write("hosts", "")], ["-NR"]);
  assertStringIncludes(await server.stderr.find(() => true), "lists no host");
});

Deno.test("--max-hosts, --recover and --forget-after reach the table", async () => {
  const args = "--max-hosts 1 --recover 2 --timeout 0.2 --forget-after 1".split(" ");
  await using server = await Server.start(args);
  await server.send("PyHB name=a", "PyHB name=b");
  await server.event("down", "a");
  await server.send("PyHB name=a");
  await server.event("left", "a");
  assertEquals(server.news, ["new a", "down a", "left a"]);
  assertStringIncludes(await server.stderr.find(() => true), "--max-hosts");
});

Deno.test("HEARTBEAT_WEBHOOK gets an alert after an outage, and no log shows its path", async () => {
  await using hook = webhook();
  hook.answer = () => new Response(hook.url, { status: 503 });
  const permissions = ["-N", "--allow-env=HEARTBEAT_WEBHOOK"];
  await using server = await Server.start(["--timeout", "0.1"], permissions, {
    HEARTBEAT_WEBHOOK: hook.url,
  });
  await server.send('PyHB name=<"\\&>');
  await server.stderr.find((line) => line.includes("it answered 503"));
  hook.answer = () => new Response("ok");
  assertEquals(await hook.messages.find(() => true), {
    text: 'DOWN: &lt;"\\&amp;&gt;',
    events: [await server.event("down", '<"\\&>')],
  });
  await server.stop();
  assertFalse([...server.stdout.items, ...server.stderr.items].join().includes("secret"));
});
