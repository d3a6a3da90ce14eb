/** `socat` as the client of all sixteen servers. */
import { assert, assertEquals } from "@std/assert";
import { Process } from "../heartbeat/harness.ts";
import { encode } from "../support/basics.ts";
import { Echo, EchoPacket } from "../support/handlers.ts";
import { MODES, named, serve, testEach } from "../support/servers.ts";
import { lineFrom, outputOf } from "./programs.ts";

function target({ transport, port, path }: { transport: string; port?: number; path?: string }) {
  if (transport === "unix") return `UNIX-CONNECT:${path}`;
  if (transport === "unixpacket") return `UNIX-SENDTO:${path},bind=${path}.client`;
  return `${transport.toUpperCase()}4:127.0.0.1:${port}`;
}

testEach(
  named(MODES, ["TCP", "UnixStream"]),
  "socat half-closes, and still gets all of its echo",
  async (name) => {
    await using echo = serve(name, Echo);
    const input = Array.from({ length: 2000 }, (_, i) => `${i} `.repeat(100)).join("\n");
    const output = await outputOf(["socat", "-t", 60, "-", target(echo.address)], { input });
    assert(output === input, `${output.length} of ${input.length} bytes came back, or others`);
    assertEquals(echo.errors, []);
  },
);

testEach(named(MODES, ["UDP", "UnixDatagram"]), "socat gets each datagram back", async (name) => {
  await using echo = serve(name, EchoPacket);
  await using socat = new Process(["socat", "-t", "0", "-", target(echo.address)], {
    stdin: "piped",
  });
  const keyboard = socat.child.stdin.getWriter();
  for (const word of ["one", "two"]) {
    await keyboard.write(encode(`${word}\n`));
    await lineFrom(socat, new RegExp(word));
  }
  await keyboard.close();
  assertEquals((await socat.status).code, 0);
  assertEquals([socat.stdout.items, echo.errors], [["one", "two"], []]);
});
