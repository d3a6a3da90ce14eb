/**
 * A Worker that simulates a fleet of hosts. The hosts send their heartbeats one after another to a
 * port of 127.0.0.1, each from its own address in 127/8. The packets are sent through libc, because
 * Deno's own API is too slow. For 64-bit Linux only.
 */
import { createSigner } from "../heartbeat/protocol/hmac.ts";

export interface FleetOptions {
  port: number;
  hosts: number;
  /** Seconds between the beats of one host. */
  period: number;
  beats: "plain" | "named" | "signed";
  key: string;
  /** The fleet ends by itself after so many seconds. */
  seconds: number;
  /** Memory shared with the Worker, indexed by `SENT`, `STOPPED_EVERY` and `END`. */
  control: Int32Array;
}

/**
 * The indexes into `control`. `SENT` counts the beats sent so far. If `STOPPED_EVERY` holds n > 0,
 * every nth host stops beating. Setting `END` to 1 ends the fleet.
 */
export const [SENT, STOPPED_EVERY, END] = [0, 1, 2];

const BATCH = 32;
/**
 * `SLOT` is the number of bytes reserved for each message of a batch. The other three are the
 * offsets, within a slot, of the message's `iovec`, its `cmsghdr` and its packet.
 */
const [SLOT, VECTOR, CONTROL, PACKET] = [256, 0, 16, 48];
const FIRST_ADDRESS = 0x7f010000;

export function nameOf(host: number, beats: FleetOptions["beats"]): string {
  if (beats !== "plain") return `host-${String(host).padStart(7, "0")}.example.com`;
  return `127.${1 + (host >> 16)}.${host >> 8 & 255}.${host & 255}`;
}

function beat({ port, hosts, period, beats, key, seconds, control }: FleetOptions): void {
  const { symbols: libc } = Deno.dlopen("libc.so.6", {
    socket: { parameters: ["i32", "i32", "i32"], result: "i32" },
    sendmmsg: { parameters: ["i32", "buffer", "u32", "i32"], result: "i32" },
    usleep: { parameters: ["u32"], result: "i32" },
    close: { parameters: ["i32"], result: "i32" },
  });
  const socket = libc.socket(2, 2, 0);
  // `memory` holds one slot for each message of a batch, and then the monitor's `sockaddr_in`.
  const memory = new Uint8Array(new ArrayBuffer(BATCH * SLOT + 16));
  memory.set([2, 0, port >> 8, port & 255, 127, 0, 0, 1], BATCH * SLOT);
  const fields = new DataView(memory.buffer);
  const base = Deno.UnsafePointer.value(Deno.UnsafePointer.of(memory));
  const headers = new BigUint64Array(BATCH * 8);
  for (let i = 0; i < BATCH; i++) {
    const at = (offset: number) => base + BigInt(i * SLOT + offset);
    headers.set([base + BigInt(BATCH * SLOT), 16n, at(VECTOR), 1n, at(CONTROL), 32n], i * 8);
    fields.setBigUint64(i * SLOT + VECTOR, at(PACKET), true);
    fields.setUint32(i * SLOT + VECTOR + 8, 4, true);
    memory.set(new TextEncoder().encode("PyHB"), i * SLOT + PACKET);
    // The control message is IP_PKTINFO (length 28, type 8), which sets the packet's source
    // address.
    fields.setUint32(i * SLOT + CONTROL, 28, true);
    fields.setUint32(i * SLOT + CONTROL + 12, 8, true);
  }

  const encoder = new TextEncoder();
  const sign = createSigner(key);
  function fill(slot: number, host: number): void {
    fields.setUint32(slot + CONTROL + 20, FIRST_ADDRESS + host);
    if (beats === "plain") return;
    const packet = memory.subarray(slot + PACKET, slot + SLOT);
    let text = `PyHB name=${nameOf(host, beats)}`;
    if (beats === "signed") text += ` time=${Date.now()}`;
    let length = encoder.encodeInto(text, packet).written;
    if (beats === "signed") {
      const signature = ` sig=${sign(packet.subarray(0, length))}`;
      length += encoder.encodeInto(signature, packet.subarray(length)).written;
    }
    fields.setUint32(slot + VECTOR + 8, length, true);
  }

  const stepMs = period * 1000 / hosts;
  // Real hosts never all pause and then send in one burst. So when this thread falls behind, it
  // catches up on at most `longestLagMs` of beats. The limit is larger at the highest rates, where
  // the thread is often delayed and would otherwise fall well short of the rate.
  const longestLagMs = stepMs > 0.02 ? 2 : 40;
  const end = performance.now() + seconds * 1000;
  for (let host = 0, due = performance.now(); !Atomics.load(control, END) && due < end;) {
    const now = performance.now();
    due = Math.max(due, now - longestLagMs);
    let count = 0;
    for (; due <= now && count < BATCH; due += stepMs, host = (host + 1) % hosts) {
      if (host % control[STOPPED_EVERY] !== 0) fill(count++ * SLOT, host);
    }
    if (count > 0) Atomics.add(control, SENT, libc.sendmmsg(socket, headers, count, 0));
    if (count < BATCH) libc.usleep(200);
  }
  libc.close(socket);
}

if ("WorkerGlobalScope" in globalThis) {
  addEventListener("message", (event) => beat((event as MessageEvent).data));
}
