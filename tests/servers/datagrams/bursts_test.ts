/** Datagrams that come faster than they are taken, which both paths read ahead. */

import { assert, assertEquals, assertRejects, assertThrows } from "@std/assert";
import { DatagramRequestHandler } from "../../../mod.ts";
import { onLinux, until } from "../../support/basics.ts";
import { datagramClient } from "../../support/clients.ts";
import {
  onBothPaths,
  onPath,
  overEachFamily,
  serveDatagrams,
} from "../../support/datagram_paths.ts";
import { EchoPacket } from "../../support/handlers.ts";

const ON_THE_LOOP = overEachFamily(["", "Async"]);

/** Queues `packets` at a server that takes none until all are there. A Unix socket holds 11. */
async function burst(s: ReturnType<typeof serveDatagrams>, packets: (string | Uint8Array)[]) {
  const client = datagramClient(s.address);
  const gate = Promise.withResolvers<boolean>();
  s.server.verifyRequest = () => gate.promise;
  for (const packet of packets) await client.send(packet);
  gate.resolve(true);
  return client;
}

onBothPaths(
  ON_THE_LOOP,
  "a burst comes whole, in order, and the handler's to keep",
  async (name) => {
    const kept: [Uint8Array, object][] = [];
    class Keep extends DatagramRequestHandler {
      override handle = () => void kept.push([this.packet, this.clientAddress]);
    }
    await using s = serveDatagrams(name, Keep, { maxPacketSize: 300 });
    const lengths = Array.from(
      { length: name.includes("Unix") ? 10 : 100 },
      (_, i) => i * 150 % 600,
    );
    const packets = lengths.map((length, i) => new Uint8Array(length).fill(i));
    using client = await burst(s, packets);
    await until(() => kept.length + s.errors.length === packets.length);
    const fitting = packets.filter(({ length }) => length <= 300);
    assertEquals(kept, fitting.map((packet) => [packet, { ...client.conn.addr }]));
    assert(kept.every(([packet]) => packet.buffer.byteLength === packet.length));
    assert(s.errors.every((error) => error instanceof RangeError));
  },
);

onBothPaths(["UnixDatagramServer"], "one that was cut never passes for whole", async (name) => {
  if (onLinux.ignore) return;
  const lengths: number[] = [];
  class Raise extends DatagramRequestHandler {
    override handle() {
      if (lengths.push(this.packet.length) === 2) {
        Object.assign(s.server, { maxPacketSize: 99_000 });
      }
    }
  }
  await using s = serveDatagrams(name, Raise);
  using client = await burst(s, ["a", "b", new Uint8Array(70_000)]);
  await until(() => lengths.length + s.errors.length === 3);
  await client.send(new Uint8Array(99_000));
  await until(() => lengths.at(-1) === 99_000);
  assertEquals(lengths, s.errors.length > 0 ? [1, 1, 99_000] : [1, 1, 70_000, 99_000]);
});

onBothPaths(
  ON_THE_LOOP,
  "closing in mid-burst takes no more, and frees the address",
  async (name) => {
    await using s = serveDatagrams(name, EchoPacket);
    using client = await burst(s, [..."abcdefgh"]);
    let taken = 0;
    s.server.serviceActions = () => void (++taken === 3 && s.server.serverClose());
    await s.serving;
    await s.server.serverClose();
    assertEquals([await client.receive(), await client.receive(), await client.receive()], [
      ..."abc",
    ]);
    assertEquals([taken, s.errors, s.log.warnings], [3, [], []]);
    Deno.listenDatagram(s.address as never).close();
    await assertRejects(() => s.socket.sendto("late", client.conn.addr as never), Error, "closed");
  },
);

onBothPaths(ON_THE_LOOP, "a stop in mid-burst loses nothing", async (name) => {
  await using s = serveDatagrams(name, EchoPacket);
  using client = await burst(s, [..."abcdefgh"]);
  s.server.serviceActions = () => s.server.shutdown();
  await s.serving;
  for (let i = 1; i < 8; i++) await s.server.serveForever();
  for (const letter of "abcdefgh") assertEquals(await client.receive(), letter);
});

/** Repeats `step` until a timer rings, and fails if none can. */
async function untilATimerRings(step: () => Promise<unknown>) {
  let rung = false;
  setTimeout(() => rung = true, 5);
  for (let i = 0; i < 1_000_000 && !rung; i++) await step();
  assert(rung);
}

onBothPaths(overEachFamily([""]), "timers run while the queue is never empty", async (name) => {
  let handled = Promise.withResolvers<void>();
  class Feed extends DatagramRequestHandler {
    override handle() {
      this.socket.sendto("again", s.address);
      handled.resolve();
    }
  }
  await using s = serveDatagrams(name, Feed);
  using _ = await burst(s, [..."abc"]);
  await untilATimerRings(() => (handled = Promise.withResolvers()).promise);
  await s.server.shutdown().then(() => s.serving);
  await untilATimerRings(() => s.server.handleRequest());
});

onBothPaths(["UDPServer"], "timers run while a loop does nothing but send", async (name) => {
  await using s = serveDatagrams(name, EchoPacket);
  using client = datagramClient(s.address);
  await untilATimerRings(() => s.socket.sendto("more", client.conn.addr as Deno.NetAddr));
});

Deno.test(
  "sends wait up to 256 MiB, and sent or failed ones make room",
  onPath.portable,
  async () => {
    await using s = serveDatagrams("UDPServer", EchoPacket);
    using client = datagramClient(s.address);
    const to = client.conn.addr as Deno.NetAddr;
    // No kernel takes the longer one.
    for (const [length, outcome] of [[8192, "fulfilled"], [1 << 20, "rejected"]] as const) {
      const bytes = new Uint8Array(length);
      const sends = Array.from({ length: 2 ** 28 / length }, () => s.socket.sendto(bytes, to));
      assertThrows(() => s.socket.sendto("more", to), RangeError, "256 MiB is waiting");
      assert((await Promise.allSettled(sends)).every(({ status }) => status === outcome));
      assertEquals(await s.socket.sendto("more", to), 4);
    }
  },
);
