import { assertEquals } from "@std/assert";
import fc from "fast-check";
import { Reader } from "../handlers/rfile.ts";
import { StreamWriter } from "../handlers/wfile.ts";
import { type Frame, FrameReader, FrameType, FrameWriter } from "../mixins/relay/frames.ts";
import { Connection } from "../servers/streams/connection.ts";
import { nextTurn } from "../servers/runtime/timing.ts";
import { pattern } from "./support/basics.ts";

const SEEDED = { seed: 43278, numRuns: 300 };

/** The sizes, used round and round, at which a transport cuts its reads and writes. */
const cuts = fc.array(
  fc.oneof(fc.integer({ min: 1, max: 9 }), fc.integer({ min: 1, max: 50_000 })),
  {
    minLength: 1,
  },
);

function connectionOver(input: Uint8Array, sizes: number[]) {
  const written: number[] = [];
  let turn = 0;
  const cut = (most: number) => Math.min(most, sizes[turn++ % sizes.length]);
  const connection = new Connection({
    async read(buffer) {
      if (turn % 3 === 0) await nextTurn();
      const count = cut(Math.min(buffer.length, input.length));
      buffer.set(input.subarray(0, count));
      input = input.subarray(count);
      return count || null;
    },
    async write(bytes) {
      if (turn % 50 === 0) await nextTurn();
      const count = cut(bytes.length);
      for (let i = 0; i < count; i++) written.push(bytes[i]);
      return count;
    },
    closeWrite: () => Promise.resolve(),
  }, () => {});
  return { connection, written };
}

Deno.test("any mix of reads on any split of the input agrees with a plain model", async () => {
  const run = fc.oneof(
    fc.array(fc.constantFrom(10, 13, 0, 97, 255)),
    fc.nat(3000).map((length) => Array.from({ length }, (_, i) => 11 + i % 200)),
  );
  const size = fc.oneof(fc.constant(undefined), fc.nat(12), fc.nat(2000));
  const reads = fc.array(fc.tuple(fc.constantFrom("read", "readline", "readline"), size));
  const limit = fc.oneof(fc.constant(Infinity), fc.integer({ min: 1, max: 3000 }));
  await fc.assert(
    fc.asyncProperty(fc.array(run), cuts, reads, limit, async (runs, sizes, steps, most) => {
      const model = runs.flat();
      const reader = new Reader(connectionOver(Uint8Array.from(model), sizes).connection, most);
      for (const [method, size] of [...steps, ["read", 1e6] as const]) {
        const reach = (method === "readline" && model.indexOf(10) + 1) || model.length;
        const expected = size === undefined && reach > most
          ? "RangeError"
          : model.splice(0, Math.min(reach, size ?? reach)).join();
        assertEquals(await reader[method](size).then(String, (error) => error.name), expected);
      }
    }),
    SEEDED,
  );
});

Deno.test("any sequence of writes and flushes gives the same bytes", async () => {
  const step = fc.record({
    kind: fc.constantFrom("write", "write", "write", "sendall", "flush", "turn"),
    length: fc.oneof({ arbitrary: fc.nat(40), weight: 9 }, {
      arbitrary: fc.nat(40_000),
      weight: 1,
    }),
    awaited: fc.boolean(),
  });
  const wbufsize = fc.constantFrom(0, 0, 1, 64, 8192);
  await fc.assert(
    fc.asyncProperty(
      fc.array(step),
      cuts,
      wbufsize,
      fc.boolean(),
      async (steps, sizes, size, unread) => {
        const { connection, written } = connectionOver(Uint8Array.of(1), sizes);
        if (unread) await connection.fill();
        const writer = new StreamWriter(connection, size);
        const all = pattern(steps.reduce((sum, { length }) => sum + length, 0));
        let at = 0;
        for (const { kind, length, awaited } of steps) {
          if (kind === "turn") await nextTurn();
          else if (kind === "flush") {
            await writer.flush().then(() => assertEquals(written.length, at));
          } else {
            const bytes = all.slice(at, at += length);
            const sent = kind === "write" ? writer.write(bytes) : connection.sendall(bytes);
            if (awaited) await sent.then(() => bytes.fill(255));
          }
        }
        await connection.closeWrite();
        assertEquals(written.length, at);
        assertEquals(written.findIndex((byte, i) => byte !== all[i]), -1);
      },
    ),
    SEEDED,
  );
});

Deno.test("the relay's frames come back the same under any split", () => {
  const frame = fc.record({
    type: fc.constantFrom(...Object.values(FrameType)),
    id: fc.nat(2 ** 30),
    value: fc.anything({ withBigInt: true, withMap: true, withSet: true, withSparseArray: true }),
    bytes: fc.uint8Array(),
  }, { noNullPrototype: true });
  fc.assert(
    fc.property(fc.array(frame), cuts, (frames, sizes) => {
      const writer = new FrameWriter();
      for (const { type, id, value, bytes } of frames) writer.add(type, id, value, bytes);
      const batch = writer.take();
      const seen: Frame[] = [];
      const reader = new FrameReader((frame) => seen.push(frame));
      for (let at = 0, turn = 0; at < batch.length; turn++) {
        const chunk = batch.slice(at, at += sizes[turn % sizes.length]);
        reader.push(chunk);
        chunk.fill(255);
      }
      assertEquals(seen, structuredClone(frames));
    }),
    SEEDED,
  );
});
