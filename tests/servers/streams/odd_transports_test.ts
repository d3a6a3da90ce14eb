/** A connection over transports that behave in ways which are hard to get from a real socket. */

import { assert, assertEquals, assertRejects } from "@std/assert";
import { Connection } from "../../../servers/streams/connection.ts";
import type { Transport } from "../../../servers/streams/transport.ts";
import { nextIteration } from "../../../servers/runtime/timing.ts";

function over(read: Transport["read"]) {
  const write = (bytes: Uint8Array) => Promise.resolve(bytes.length);
  return new Connection({ read, write, closeWrite: () => Promise.resolve() }, () => {}).socket;
}

Deno.test("a client that is always ready still lets the event loop turn", async () => {
  const connection = over((buffer) => Promise.resolve(buffer.length));
  for (const step of [() => connection.recv(65536), () => connection.sendall("a")]) {
    let turned = false;
    nextIteration().then(() => turned = true);
    for (let i = 0; i < 200; i++) await step();
    assert(turned);
  }
});

Deno.test("input that stops with no TLS close_notify has simply ended", async () => {
  const connection = over(() => Promise.reject(new Deno.errors.UnexpectedEof()));
  assertEquals((await connection.recv(1)).length, 0);
});

Deno.test("settimeout() holds for a read that is already waiting", async () => {
  const connection = over(() => new Promise(() => {}));
  const reading = connection.recv(1);
  connection.settimeout(0.001);
  await assertRejects(() => reading, Deno.errors.TimedOut);
});

Deno.test("Nagle's algorithm is off before it could hold anything back, unless it is wanted", async () => {
  const cases = [[[9, 1, 1], "9 true 1 1"], [[513, 1], "true 513 1"], [
    [0, 9, 9],
    "false 9 9",
  ]] as const;
  for (const [sizes, expected] of cases) {
    const calls: unknown[] = [];
    const connection = new Connection({
      read: () => Promise.resolve(null),
      write: ({ length }) => Promise.resolve(calls.push(length) && length),
      closeWrite: () => Promise.resolve(),
      setNoDelay: (noDelay) => calls.push(noDelay),
    }, () => {});
    connection.output.avoidDelay();
    if (sizes[0] === 0) connection.setNoDelay(false);
    for (const size of sizes) await connection.socket.sendall(new Uint8Array(size));
    assertEquals(calls.join(" "), expected);
  }
});
