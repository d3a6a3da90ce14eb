import { assertEquals, assertFalse, assertMatch } from "@std/assert";
import { createSigner } from "../../heartbeat/protocol/hmac.ts";
import { encodePacket } from "../../heartbeat/protocol/packet.ts";
import { fetchUntil, KEY, scratch, Server } from "./harness.ts";

const OTHER_KEY = "b".repeat(32);
const signed = (name: string, key: string) =>
  encodePacket({ name, stamp: Date.now() }, createSigner(key));

/** Sends SIGHUP, and gives the first new line of the log that matches. */
function reload(server: Server, says: RegExp): Promise<string> {
  const from = server.stderr.items.length;
  server.child.kill("SIGHUP");
  return server.stderr.find((line) => says.test(line), from);
}

async function expected(server: Server): Promise<string[]> {
  const { hosts } = await (await fetch(`${server.url}/api/hosts`)).json();
  return (hosts as { host: string; expected: boolean }[])
    .filter(({ expected }) => expected).map(({ host }) => host).sort();
}

Deno.test("SIGHUP brings in the list as it now is, and keeps the old one if that is bad", async () => {
  using folder = scratch();
  const hosts = folder.write("hosts", "web-1\nweb-2");
  const args = ["--expect", hosts, "--http", "0", "--max-hosts", "5"];
  await using server = await Server.start(args, ["-NR"]);
  folder.write("hosts", "Name,Role\nweb-2,web\ndb-1,db");
  await reload(server, /INFO Read ".*" again: 2 hosts$/);
  assertEquals(await expected(server), ["db-1", "web-2"]);

  const faults = {
    "web 3": "line 1",
    "": "lists no host",
    "w[1:6]": "--max-hosts",
    '["web-1","web-2","db-1"]': "looks like JSON",
    "[]": "looks like JSON",
    "null": "failed export",
    "web-2,db-1": "none of it looks like a host",
  };
  for (const [content, cause] of Object.entries(faults)) {
    folder.write("hosts", content);
    await reload(server, new RegExp(`WARN .*${cause}.*The hosts stay as they were$`));
  }
  Deno.removeSync(hosts);
  await reload(server, /no such file.*stay as they were/);
  assertEquals(await expected(server), ["db-1", "web-2"]);
  assertEquals(await server.stop(), 0);
});

for (const threads of [[], ["--threads", "2"]]) {
  Deno.test(
    `SIGHUP changes the keys even if the list is bad ${threads.join(" ")}`.trim(),
    async () => {
      using folder = scratch();
      const files = [
        "--key-file",
        folder.write("keys", KEY),
        "--expect",
        folder.write("hosts", "a"),
      ];
      await using server = await Server.start([...files, "--http", "0", ...threads], ["-NR"]);
      await server.send(signed("a", KEY));
      await server.event("new", "a");

      folder.write("hosts", "a b");
      folder.write("keys", OTHER_KEY);
      await reload(server, /again: 1 key$/);
      folder.write("keys", "hunter2");
      await reload(server, /line 1: .*The keys stay as they were$/);
      await server.send(signed("withdrawn", KEY), signed("b", OTHER_KEY));
      await server.event("new", "b");
      await fetchUntil(`${server.url}/metrics`, (text) => text.includes('"bad_signature"} 1\n'));
      assertFalse(server.news.includes("new withdrawn"));
      assertFalse(server.stderr.items.join().includes("hunter2"));
    },
  );
}

Deno.test("SIGHUP does not end a monitor that has no file", async () => {
  await using server = await Server.start([]);
  assertMatch(await reload(server, /./), /no --expect or --key-file/);
  await server.send("PyHB name=a");
  await server.event("new", "a");
});

Deno.test("SIGHUP replaces suspicious names with others", async () => {
  using folder = scratch();
  const args = ["--expect", folder.write("hosts", "a\nb:80"), "--http", "0"];
  await using server = await Server.start(args, ["-NR"]);
  for (const name of ["b:80", "c:80"]) {
    folder.write("hosts", name);
    await reload(server, /again: 1 host$/);
    assertEquals(await expected(server), [name]);
  }
});

Deno.test("SIGHUP keeps the hosts if their list is no longer a regular file", async () => {
  using folder = scratch();
  const hosts = folder.write("hosts", "web-1");
  await using server = await Server.start(["--expect", hosts, "--http", "0"], ["-NR"]);
  Deno.removeSync(hosts);
  Deno.mkdirSync(hosts);
  await reload(server, /again: it is not a regular file\. The hosts stay as they were$/);
  assertEquals(await expected(server), ["web-1"]);
});
