import { assert, assertEquals } from "@std/assert";
import fc from "fast-check";
import { Reader } from "../../../handlers/reader.ts";
import { StreamWriter } from "../../../handlers/wfile.ts";
import { WrapperSource } from "../../../handlers/wrapper_source.ts";
import { type Frame, FrameReader, FrameType, FrameWriter } from "../../../mixins/relay/frames.ts";
import { Connection } from "../../../servers/streams/connection.ts";
import { BusyMap } from "../../../servers/runtime/busy_map.ts";
import { nextIteration } from "../../../servers/runtime/timing.ts";
import { pattern } from "../../support/basics.ts";
import { counting } from "../../support/wrapper.ts";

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
      if (turn % 3 === 0) await nextIteration();
      const count = cut(Math.min(buffer.length, input.length));
      buffer.set(input.subarray(0, count));
      input = input.subarray(count);
      return count || null;
    },
    async write(bytes) {
      if (turn % 50 === 0) await nextIteration();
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

/** What a read has to give of `model`: a count of bytes, a range of counts, or an error's name. */
function expectation(
  model: number[],
  kind: string,
  size: number,
  separator: number[],
  most: number,
) {
  const reach = (bytes: number[]) => {
    const at = model.findIndex((_, i) => bytes.every((byte, j) => model[i + j] === byte));
    return at < 0 ? undefined : at + bytes.length;
  };
  if (kind === "recv" || kind === "peek") {
    return [Math.min(1, size, model.length), Math.min(size, model.length)];
  }
  if (kind === "read") return Math.min(size, model.length);
  const wanted = { readexactly: size, readuntil: reach(separator) }[kind];
  if (kind === "readexactly" || kind === "readuntil") {
    if ((wanted ?? model.length) > most) return "RangeError";
    return wanted === undefined || wanted > model.length ? "UnexpectedEof" : wanted;
  }
  const line = reach([10]) ?? model.length;
  return line > most ? "RangeError" : line;
}

for (const wrapped of [false, true]) {
  const over = wrapped ? "a wrapper" : "a connection";
  Deno.test(`no mix of reads, peeks and aborts on ${over} loses or repeats a byte`, async () => {
    // So few letters that a separator often matches in part, and overlaps itself.
    const letter = fc.constantFrom(97, 97, 97, 98, 10, 13);
    const kinds = ["read", "readexactly", "readuntil", "readline", "line", "lines"];
    const step = fc.record({
      kind: fc.constantFrom(...kinds, "recv", "peek"),
      size: fc.oneof(fc.nat(6), fc.nat(700)),
      separator: fc.array(letter, { minLength: 1, maxLength: 5 }),
      /** After how many microtasks it is aborted. A peek is left to run instead. */
      patience: fc.option(fc.nat(12), { freq: 2 }),
    });
    const input = fc.array(letter, { maxLength: 1500, size: "max" });
    const steps = fc.array(step, { maxLength: 40, size: "max" });
    const limit = fc.constantFrom(Infinity, Infinity, 8, 200);
    let aborted = 0;
    await fc.assert(
      fc.asyncProperty(input, cuts, steps, limit, async (bytes, sizes, steps, most) => {
        const model: number[] = [...bytes];
        const { connection } = connectionOver(Uint8Array.from(model), sizes);
        const rfile = new Reader(
          wrapped ? new WrapperSource(counting(connection.socket)) : connection,
          most,
        );
        for (const { kind, size, separator, patience } of steps) {
          // A wrapper's rfile keeps the part that it got of a read which failed.
          if (wrapped && !kinds.includes(kind) && rfile.source.input.buffer.length > 0) continue;
          if (kind === "peek" && patience !== null) {
            connection.socket.peek(size);
            continue;
          }
          const stop = new AbortController();
          const options = { signal: stop.signal };
          const reading = {
            read: () => rfile.read(size, options),
            readexactly: () => rfile.readexactly(size, options),
            readuntil: () => rfile.readuntil(Uint8Array.from(separator), options),
            readline: () => rfile.readline(options),
            line: () => rfile.line(options),
            lines: () => rfile.lines(options).next().then(({ value }) => value ?? null),
            recv: () => connection.socket.recv(size, options),
            peek: () => connection.socket.peek(size, options),
          }[kind]!().catch((error) => error);
          for (let i = 0; i < (patience ?? 0); i++) await undefined;
          if (patience !== null) stop.abort();
          const got = await reading;
          const expected = expectation(model, kind, size, separator, most);
          if (got === stop.signal.reason) {
            aborted++;
            if (wrapped) await nextIteration();
          } else if (typeof expected === "string") assertEquals(got.name, expected);
          else if (Array.isArray(expected)) {
            assert(got.length >= expected[0] && got.length <= expected[1]);
            assertEquals([...got], model[kind === "peek" ? "slice" : "splice"](0, got.length));
          } else if (kind.startsWith("line")) {
            const text = String.fromCharCode(...model.splice(0, expected));
            assertEquals(got, text === "" ? null : text.replace(/\r?\n$/, ""));
          } else assertEquals([...got], model.splice(0, expected));
        }
        assertEquals([...await rfile.read(1e6)], model);
      }),
      SEEDED,
    );
    assert(aborted > 100, `only ${aborted} reads were aborted`);
  });
}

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
          if (kind === "turn") await nextIteration();
          else if (kind === "flush") {
            await writer.flush().then(() => assertEquals(written.length, at));
          } else {
            const bytes = all.slice(at, at += length);
            const sent = kind === "write" ? writer.write(bytes) : connection.socket.sendall(bytes);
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

Deno.test("a BusyMap holds what a Map holds, in the same order, across its copies", () => {
  const keys = fc.array(fc.nat(40), { minLength: 1500, maxLength: 1500 });
  fc.assert(
    fc.property(keys, (keys) => {
      const [busy, plain] = [new BusyMap<number, number>(), new Map<number, number>()];
      keys.forEach((key, turn) => {
        assertEquals([busy.has(key), busy.get(key)], [plain.has(key), plain.get(key)]);
        assertEquals(busy.delete(key), plain.has(key));
        if (!plain.delete(key)) { for (const map of [busy, plain]) map.set(key, turn); }
      });
      assertEquals([busy.size, [...busy.entries()]], [plain.size, [...plain]]);
      assertEquals([busy.takeAll(), busy.size], [[...plain.values()], 0]);
    }),
    { ...SEEDED, numRuns: 10 },
  );
});

Deno.test("a loop over a BusyMap that deletes as it goes meets every entry once", () => {
  const busy = new BusyMap<number, number>();
  const keys = Array.from({ length: 2000 }, (_, key) => key);
  for (const key of keys) busy.set(key, key);
  const met = [...busy.entries().map(([key]) => busy.delete(key) && key)];
  assertEquals([met, busy.size], [keys, 0]);
});
