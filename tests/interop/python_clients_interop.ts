/** Python's `socket` module as the client of all sixteen servers. Needs python3. */
import { assertEquals } from "@std/assert";
import { tempFolder } from "../support/basics.ts";
import { echoFor, isDatagram } from "../support/handlers.ts";
import { classNamed, MODES, named, recordingLogger, testEach } from "../support/servers.ts";
import { outputOf } from "./programs.ts";

const MESSAGES = ["hello\n", "naïve \0 ☃\n", `${"0123456789".repeat(800)}\n`];

async function assertEchoes(name: string, at: unknown) {
  const logger = recordingLogger();
  await using server = new (classNamed(name))(at as never, echoFor(name) as never, { logger });
  const serving = server.serveForever();
  // A connected datagram socket takes replies only from the very address that it sent to.
  for (const style of isDatagram(name) ? ["unconnected", "connected"] : ["connected"]) {
    const replies = await outputOf(
      ["python3", "tests/interop/echo_client.py", JSON.stringify(server.serverAddress), style],
      { input: JSON.stringify(MESSAGES) },
    );
    assertEquals(JSON.parse(replies), MESSAGES, style);
  }
  await server.serverClose();
  await serving;
  assertEquals([...logger.errors, ...logger.warnings], []);
}

for (const [family, host] of [["IPv4", "127.0.0.1"], ["IPv6", "::1"]]) {
  testEach(
    named(MODES, ["TCP", "UDP"]),
    `Python gets its echo over ${family}`,
    (name) => assertEchoes(name, [host, 0]),
  );
}

testEach(
  named(MODES, ["UnixStream", "UnixDatagram"]),
  "Python gets its echo over a path",
  async (name) => {
    using folder = tempFolder();
    await assertEchoes(name, `${folder.path}/server`);
  },
);
