/** A connection over transports that behave in ways which are hard to get from a real socket. */

import { assert, assertEquals, assertRejects } from "@std/assert";
import { Connection } from "../../../servers/streams/connection.ts";
import type { Transport } from "../../../servers/streams/transport.ts";
import { nextTurn } from "../../../servers/runtime/timing.ts";
import { exchange } from "../../support/clients.ts";
import { Echo } from "../../support/handlers.ts";
import { serve } from "../../support/servers.ts";

function over(read: Transport["read"]) {
  const write = (bytes: Uint8Array) => Promise.resolve(bytes.length);
  return new Connection({ read, write, closeWrite: () => Promise.resolve() }, () => {});
}

Deno.test("a client that is always ready still lets the event loop turn", async () => {
  const connection = over((buffer) => Promise.resolve(buffer.length));
  for (const step of [() => connection.recv(65536), () => connection.sendall("a")]) {
    let turned = false;
    nextTurn().then(() => turned = true);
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

Deno.test("Nagle's algorithm is off from the start, unless the handler wants it", async () => {
  const { listen } = Deno;
  for (const disableNagleAlgorithm of [true, false]) {
    const calls: boolean[] = [];
    using restore = new DisposableStack();
    restore.defer(() => Deno.listen = listen);
    Deno.listen = ((options: Deno.TcpListenOptions) => {
      const listener = listen(options);
      const accept = listener.accept.bind(listener);
      const setNoDelay = (value: boolean) => calls.push(value);
      listener.accept = async () => Object.assign(await accept(), { setNoDelay });
      return listener;
    }) as typeof listen;
    await using s = serve(
      "TCPServer",
      Object.assign(class extends Echo {}, { disableNagleAlgorithm }),
    );
    await exchange(s.address, "a");
    assertEquals(calls, disableNagleAlgorithm ? [true] : [true, false]);
  }
});
