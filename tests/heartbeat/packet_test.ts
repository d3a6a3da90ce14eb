import { assert, assertEquals } from "@std/assert";
import fc from "fast-check";
import { createSigner, type Signer } from "../../heartbeat/protocol/hmac.ts";
import { decodePacket, encodePacket } from "../../heartbeat/protocol/packet.ts";

const SEEDED = { seed: 43278, numRuns: 2000 };
const [KEY, OTHER_KEY] = ["one key", "another key"].map(createSigner);
const bytes = (text: string) => new TextEncoder().encode(text);
const text = (packet: Uint8Array) => new TextDecoder().decode(packet);
const read = (packet: string, keys: Signer[] = []) => decodePacket(bytes(packet), keys);

const signedBeats = fc.record({
  name: fc.stringMatching(/^[a-zé<"\\&=]{1,30}$/),
  stamp: fc.integer({ min: 1, max: 2 ** 45 }),
  rest: fc.constantFrom({}, { away: 0.5 }, { away: 600 }, { leave: true }, { timeout: 90 }),
}).map(({ name, stamp, rest }) => ({ name, stamp, ...rest }));

Deno.test("the plain beat is the recipe's four bytes, with or without a shell's newline", () => {
  assertEquals(encodePacket({}), bytes("PyHB"));
  for (const packet of ["PyHB", "PyHB\n", "PyHB\r\n"]) assertEquals(read(packet), {});
});

Deno.test("fields are read, and unknown ones are ignored", () => {
  assertEquals(read("PyHB load=1 name=Web-1  load=2 away=1.5\n"), { name: "web-1", away: 1.5 });
  assertEquals(read("PyHB leave=1"), { leave: true });
  assertEquals(read(`PyHB name=${"😀".repeat(253)}`), { name: "😀".repeat(253) });
});

Deno.test("a host can give its own time-out", () => {
  assertEquals(text(encodePacket({ name: "job", timeout: 90_000 })), "PyHB name=job timeout=90000");
  assertEquals(read("PyHB timeout=0.5 away=9"), { timeout: 0.5, away: 9 });
  for (const value of ["", "0", "-1", "25h", "1e3", "34560001"]) {
    assertEquals(read(`PyHB timeout=${value}`), "bad_timeout", value);
  }
});

Deno.test("a name with a final dot is the same host as without it", () => {
  assertEquals(read("PyHB name=Web-1.example.com."), { name: "web-1.example.com" });
  for (const name of [".", "a.."]) assertEquals(read(`PyHB name=${name}`), { name });
});

Deno.test("anything else is refused, with what is wrong with it", () => {
  const faults = {
    no_beat: [
      ...["", "PyH", "pyhb", "PyHBx", " PyHB", "\uFEFFPyHB", "PyHB\n\n", "PyHB\r", "PyHB\0"],
      `PyHB x=${"a".repeat(3000)}`,
    ],
    bad_field: ["PyHB word", "PyHB =1", "PyHB name=a b", "PyHB name=a name=b"],
    bad_name: ["", "a\tb", "a\nb", "\x1b[2J", "a\u202eb", "a".repeat(254)]
      .map((name) => `PyHB name=${name}`),
    bad_away: ["PyHB away=-1", "PyHB away=1e3", "PyHB away=99999999999"],
    bad_leave: ["PyHB leave=0", "PyHB away=1 leave=1"],
  };
  for (const [fault, packets] of Object.entries(faults)) {
    for (const packet of packets) {
      assertEquals<unknown>(read(packet), fault, JSON.stringify(packet));
    }
  }
  assertEquals(decodePacket(Uint8Array.of(...bytes("PyHB name="), 0xff), []), "no_beat");
});

Deno.test("with keys, a packet that is not signed by one of them is rejected with the reason", () => {
  const signed = text(encodePacket({ name: "a", stamp: 7 }, KEY));
  assertEquals(read(`${signed}\n`, [OTHER_KEY, KEY]), { name: "a", stamp: 7 });
  assertEquals(read("PyHB", [KEY]), "unsigned");
  assertEquals(read("PyHB name=a time=7", [KEY]), "unsigned");
  assertEquals(read(signed, [OTHER_KEY]), "bad_signature");
  assertEquals(read(signed.replace(/sig=.*/, "sig="), [KEY]), "bad_signature");
  assertEquals(read(`${signed} leave=1`, [KEY]), "bad_signature");
  assertEquals(read(signed.replace(" time", " away=9 time"), [KEY]), "bad_signature");
  assertEquals(decodePacket(encodePacket({ stamp: 7 }, KEY), [KEY]), "no_stamp");
});

Deno.test("a signed stamp is 1 to 15 digits, and nothing else", () => {
  const stamped = (time: string) => {
    const body = `PyHB name=a time=${time}`;
    return read(`${body} sig=${KEY(bytes(body))}`, [KEY]);
  };
  for (const time of ["0", "007", "1797717046287", "9".repeat(15)]) {
    assertEquals(stamped(time), { name: "a", stamp: Number(time) });
  }
  for (const time of ["", "1".repeat(16), "-1", "1.5", "1e3", "0x1", "1/", "1:", "\u0661"]) {
    assertEquals(stamped(time), "no_stamp", time);
  }
});

Deno.test("without keys a signed packet is a plain beat, whose stamp is not trusted", () => {
  assertEquals(decodePacket(encodePacket({ name: "a", stamp: 7 }, KEY), []), { name: "a" });
});

Deno.test("a signed packet reads back as it was written", () => {
  fc.assert(
    fc.property(signedBeats, (beat) => {
      assertEquals(decodePacket(encodePacket(beat, KEY), [KEY]), beat);
    }),
    SEEDED,
  );
});

Deno.test("arbitrary bytes never throw, and never pass for signed", () => {
  const word = fc.constantFrom(" ", "name=", "away=", "leave=1", "time=1", " sig=", "0".repeat(64));
  const piece = fc.oneof(word.map(bytes), fc.uint8Array({ maxLength: 4 }));
  const nearMiss = fc.array(piece).map((pieces) =>
    Uint8Array.from([bytes("PyHB "), ...pieces].flatMap((piece) => [...piece]))
  );
  fc.assert(
    fc.property(fc.oneof(fc.uint8Array({ maxLength: 3000, size: "large" }), nearMiss), (packet) => {
      assert(decodePacket(packet, []));
      assertEquals(typeof decodePacket(packet, [KEY]), "string");
    }),
    SEEDED,
  );
});

Deno.test("no byte of a signed packet can be changed, added or removed", () => {
  const edits = fc.tuple(fc.nat(), fc.nat(1), fc.uint8Array({ maxLength: 2 }));
  fc.assert(
    fc.property(signedBeats, edits, (beat, [at, cut, inserted]) => {
      const packet = encodePacket(beat, KEY);
      const edited = Uint8Array.from([...packet].toSpliced(at % packet.length, cut, ...inserted));
      fc.pre(text(edited).replace(/\r?\n$/, "") !== text(packet));
      assertEquals(typeof decodePacket(edited, [KEY]), "string");
    }),
    SEEDED,
  );
});
