/** Clients in other languages. Needs python3, bash and openssl. */
import { assertEquals } from "@std/assert";
import { finish, KEY, ROOT, scratch, Server } from "../heartbeat/harness.ts";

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

for (const [language, program] of [["python", "python3"], ["bash", "bash"]]) {
  Deno.test(`the manual's signed beat in ${language} counts`, async () => {
    using folder = scratch();
    const keys = folder.write("keys", `${KEY}\n`);
    await using server = await Server.start(["--key-file", keys], ["-NR"]);
    const manual = Deno.readTextFileSync(`${ROOT}/docs/heartbeat.md`);
    const example = manual.split(`\`\`\`${language}\n`)[1].split("```")[0]
      .replace("43278", `${server.listening.port}`);
    const result = await finish([program, "-c", example], { cwd: folder.path("") });
    assertEquals(result, { code: 0, stdout: [], stderr: [] });
    await server.event("new", "web-1");
  });
}
