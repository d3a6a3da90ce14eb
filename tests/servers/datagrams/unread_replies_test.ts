/** Unix datagram clients that are slow to read their replies, or never do. */

import { assertEquals, assertInstanceOf, assertMatch } from "@std/assert";
import { DatagramRequestHandler } from "../../../mod.ts";
import { decode, onLinux, sleep, until } from "../../support/basics.ts";
import { datagramClient, exchange } from "../../support/clients.ts";
import { onBothPaths, onPath, serveDatagrams } from "../../support/datagram_paths.ts";
import { named } from "../../support/servers.ts";

/** Answers "COUNT SIZE" with that many numbered datagrams, each padded to that size. */
export class Chatter extends DatagramRequestHandler {
  override async handle() {
    const [count, size = 0] = decode(this.packet).split(" ").map(Number);
    for (let i = 0; i < count; i++) {
      await this.socket.sendto(`${i}`.padEnd(size), this.clientAddress);
    }
  }
}

const STALLS = { ...onPath.portable, ...onLinux };

Deno.test(
  "portable: a client that stops reading is named, and its leaving helps",
  STALLS,
  async () => {
    await using s = serveDatagrams("AsyncUnixDatagramServer", Chatter);
    {
      using deaf = datagramClient(s.address);
      await deaf.send("100000");
      await until(() => s.log.warnings.length > 0);
      assertMatch(s.log.warnings[0], /client" reads its replies or closes/);
    }
    assertEquals(await exchange(s.address, "1"), "0");
    assertEquals(s.log.errors, []);
  },
);

for (const name of named(["", "Threading"], ["UnixDatagram"])) {
  // Small replies fill the client's queue, and large ones the buffer that all clients share.
  for (const size of [1, 60_000]) {
    const title = `${name}, native: a client that leaves replies of ${size} unread holds up nobody`;
    Deno.test(title, onPath.native, async () => {
      await using s = serveDatagrams(name, Chatter);
      using deaf = datagramClient(s.address);
      for (let i = 0; i < 5; i++) await deaf.send(`20 ${size}`);
      await until(() => s.errors.length === 5);
      for (const error of s.errors) assertInstanceOf(error, Deno.errors.TimedOut);
      assertMatch(s.log.warnings[0], /client": the client has stopped reading/);

      using healthy = datagramClient(s.address);
      await healthy.send(`20 ${size}`);
      for (let i = 0; i < 20; i++) assertEquals(Number(await healthy.receive()), i);

      // Once it reads again, it is answered again.
      await deaf.receive();
      await deaf.send("1 7");
      while ((await deaf.receive()).length !== 7);
      assertEquals([s.errors.length, s.log.errors], [5, []]);
    });
  }
}

onBothPaths(
  ["UnixDatagramServer"],
  "a slow client gets all its replies, in order",
  async (name) => {
    class Eager extends DatagramRequestHandler {
      override async handle() {
        const numbers = Array.from({ length: 40 }, (_, i) => `${i}`);
        await Promise.all(numbers.map((text) => this.socket.sendto(text, this.clientAddress)));
      }
    }
    if (onLinux.ignore) return;
    await using s = serveDatagrams(name, Eager);
    using client = datagramClient(s.address);
    await client.send("");
    for (let i = 0; i < 40; i++) {
      if (i % 10 === 0) await sleep(0.01);
      assertEquals(await client.receive(), `${i}`);
    }
    assertEquals(s.errors, []);
  },
);

Deno.test("native: closing ends the wait for a client", onPath.native, async () => {
  await using s = serveDatagrams("AsyncUnixDatagramServer", Chatter, { closeTimeout: 0 });
  using deaf = datagramClient(s.address);
  assertEquals(await deaf.ask("100"), "0");
  await s.server.serverClose();
  assertMatch((await s.firstError()).message, /The server closed/);
});
