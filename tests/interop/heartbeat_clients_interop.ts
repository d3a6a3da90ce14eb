/** Clients in other languages. Needs python3, nc, openssl and sqlite3. */
import { assertEquals } from "@std/assert";
import { createSigner } from "../../heartbeat/protocol/hmac.ts";
import { encodePacket } from "../../heartbeat/protocol/packet.ts";
import { fetchUntil, finish, KEY, manualBlock, scratch, Server } from "../heartbeat/harness.ts";

Deno.test("a Python one-liner is seen, reported down once, and up when it returns", async () => {
  await using server = await Server.start(["--timeout", "0.3", "--check-period", "0.2"]);
  const oneLiner = "import socket; socket.socket(socket.AF_INET, socket.SOCK_DGRAM)" +
    `.sendto(b'PyHB', ('127.0.0.1', ${server.listening.port}))`;
  await finish(["python3", "-c", oneLiner]);
  await server.event("down", "127.0.0.1");
  await server.nextReport();
  await server.nextReport();
  await finish(["python3", "-c", oneLiner]);
  await server.event("up", "127.0.0.1");
  assertEquals(server.news.slice(0, 3), ["new 127.0.0.1", "down 127.0.0.1", "up 127.0.0.1"]);
});

const SCRIPTS = { sh: ["/bin/sh", "#!/bin/sh"], Python: ["python3", "import hmac"] };

for (const [language, [program, start]] of Object.entries(SCRIPTS)) {
  Deno.test(`the manual's signed beat in ${language} counts, and keeps the time-out`, async () => {
    using folder = scratch();
    const keys = folder.write("keys", `${KEY}\n`);
    await using server = await Server.start(["--key-file", keys, "--http", "0"], ["-NR"]);
    const example = manualBlock("README.md", start).replace("43278", `${server.listening.port}`);
    const result = await finish([program, "-c", example], { cwd: folder.path("") });
    assertEquals(result, { code: 0, stdout: [], stderr: [] });
    await server.event("new", "backup");
    const { hosts } = await (await fetch(`${server.url}/api/hosts`)).json();
    assertEquals(hosts[0].timeout, 25 * 3600);
  });
}

Deno.test("the manual's crontab line beats, with cron's shell and environment", async () => {
  await using server = await Server.start(["--http", "0"]);
  // Cron ends the command at the first %.
  const [job] = manualBlock("README.md", "0 3 * * *").split(" ").slice(5).join(" ").split("%");
  const script = `backup() { :; }; ${job.replace("43278", `${server.listening.port}`)}`;
  const result = await finish(["env", "-i", "PATH=/usr/bin:/bin", "/bin/sh", "-c", script]);
  assertEquals(result, { code: 0, stdout: [], stderr: [] });
  await server.event("new", "backup");
  const { hosts } = await (await fetch(`${server.url}/api/hosts`)).json();
  assertEquals(hosts[0].timeout, 25 * 3600);
});

Deno.test("the manual's way out of a fast clock lets the host in, and no captured beat", async () => {
  using folder = scratch();
  const newKey = "k".repeat(32);
  const args = ["--key-file", folder.write("keys", KEY), "--state", folder.path("state.sqlite")];
  const signed = (key: string, stamp: number, away?: number) =>
    encodePacket({ name: "web-1", stamp, away }, createSigner(key));
  const captured = [signed(KEY, Date.now() - 5000), signed(KEY, Date.now() + 7_200_000)];
  await using first = await Server.start(args, ["-NRW"]);
  await first.send(...captured);
  await first.event("new", "web-1");
  folder.write("keys", newKey);
  first.child.kill("SIGHUP");
  await first.stderr.find((line) => line.endsWith("again: 1 key"));
  captured.push(signed(newKey, Date.now()));
  await first.send(captured[2]);
  await first.stderr.find((line) => line.includes("rejected for another 119 min"));
  await first.stop();

  const reset = await finish(["sh", "-c", manualBlock("README.md", "sqlite3")], {
    cwd: folder.path(""),
  });
  assertEquals(reset, { code: 0, stdout: [], stderr: [] });
  await using second = await Server.start([...args, "--http", "0"], ["-NRW"]);
  await second.send(...captured, signed(newKey, Date.now() + 1001, 60));
  await second.event("away", "web-1");
  const counts = /^heartbeat_beats_total 1\n.*"bad_signature"} 2\n.*"replayed"} 1\n/ms;
  await fetchUntil(`${second.url}/metrics`, (text) => counts.test(text));
});
