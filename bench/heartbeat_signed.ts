/**
 * Sends signed beats to loopback, as `netload beats` sends plain ones, and prints how many.
 *
 *     deno run -A bench/heartbeat_signed.ts PORT SECONDS HOSTS RATE KEY
 *
 * Every packet is signed beforehand, so that the sender leaves the monitor its core. It prints
 * "ready" at that point, and starts when its standard input ends.
 */
import { setTimeout as delay } from "node:timers/promises";
import { createSigner } from "../heartbeat/protocol/hmac.ts";
import { encodePacket } from "../heartbeat/protocol/packet.ts";

const [port, seconds, hosts, rate] = Deno.args.slice(0, 4).map(Number);
const sign = createSigner(Deno.args[4]);
const total = seconds * rate;
const epoch = Date.now();

function packet(index: number): Uint8Array {
  const name = `host-${String(index % hosts).padStart(7, "0")}.example.com`;
  return encodePacket({ name, stamp: epoch + Math.floor(index / hosts) }, sign);
}

const size = packet(0).length;
const packets = new Uint8Array(total * size);
for (let index = 0; index < total; index++) packets.set(packet(index), index * size);
console.log("ready");
await new Response(Deno.stdin.readable).bytes();

const socket = Deno.listenDatagram({ transport: "udp", hostname: "127.0.0.1", port: 0 });
const to = { transport: "udp", hostname: "127.0.0.1", port } as const;
const start = performance.now();
for (let index = 0, due = start; index < total; index++, due += 1000 / rate) {
  if (performance.now() < due) await delay(0);
  // A fleet has no common pause, so after one of our own there is no catching up in a burst.
  due = Math.max(due, performance.now() - 3);
  await socket.send(packets.subarray(index * size, (index + 1) * size), to);
}
socket.close();
console.log(JSON.stringify({ done: total, perSecond: total / (performance.now() - start) * 1000 }));
