/** Each half of the plain recipe in `examples/`, against the other half of the full monitor. */
import { assertEquals } from "@std/assert";
import { exampleCommand, startExample } from "../interop/programs.ts";
import { command, Process, send, Server } from "./harness.ts";

Deno.test("the example server hears the real client, and lists it once it has stopped", async () => {
  await using server = await startExample("heartbeat_server", ["0.5"]);
  const args = [`127.0.0.1:${server.port}`, "--period", "50ms", "--name", "web-1"];
  await using client = new Process(command("client", args));
  const after = (line: string) =>
    server.stdout.find((each) => each === line, server.stdout.items.length);
  await after("127.0.0.1 is new");
  await after("Silent clients: []");
  await client.stop();
  await after("Silent clients: [127.0.0.1]");
  assertEquals(server.stderr.items, []);
});

Deno.test("the example server takes no other packet for a beat", async () => {
  await using server = await startExample("heartbeat_server", ["0.1"]);
  await send(server.port, ["PyHBx", "GET /"]);
  await server.stdout.find(() => true, server.stdout.items.length + 3);
  assertEquals(new Set(server.stdout.items.slice(1)), new Set(["Silent clients: []"]));
});

Deno.test("the real monitor hears the example client's beats, and reports their end", async () => {
  await using server = await Server.start(["--timeout", "0.5", "--recover", "3"]);
  await server.send("PyHB");
  await server.event("down", "127.0.0.1");
  await using client = new Process(exampleCommand("heartbeat_client", server.listening.port, 0.05));
  await server.event("up", "127.0.0.1");
  const seen = server.stdout.items.length;
  await client.stop();
  await server.stdout.find((line) => JSON.parse(line).event === "down", seen - 1);
  assertEquals(client.stderr.items, []);
});
