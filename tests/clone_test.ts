import { assertEquals, assertThrows } from "@std/assert";
import { createSecretKey } from "node:crypto";
import { decodeValue, encodeValue } from "../mixins/relay/clone.ts";

const clone = (value: unknown) => decodeValue(encodeValue(value));

class Money {
  #cents = 5;
  get cents() {
    return this.#cents;
  }
}

class Upload extends File {
  id = 1;
}

Deno.test("a value that would arrive empty is refused, wherever it lies", async () => {
  const opaque = [
    new Blob(["text"]),
    new Upload(["text"], "name"),
    new URL("http://localhost/"),
    new URLSearchParams("a=1"),
    new Headers({ a: "1" }),
    new Response(),
    new ReadableStream(),
    new Event("tick"),
    AbortSignal.abort(),
    await crypto.subtle.generateKey({ name: "HMAC", hash: "SHA-256" }, true, ["sign"]),
    createSecretKey(Uint8Array.of(1)),
    Deno.stdout,
    new Money(),
  ];
  for (const value of opaque) {
    const places = [
      value,
      { a: [{ b: [{ c: [value] }] }] },
      new Map([[value, 1]]),
      new Map([[1, value]]),
      new Set([value]),
      new Error("failed", { cause: value }),
    ];
    for (const place of places) {
      const error = assertThrows(() => clone(place), DOMException, value.constructor.name);
      assertEquals(error.name, "DataCloneError");
    }
  }
});

Deno.test("an instance of the program's own class arrives as its fields", () => {
  class Point {
    x = 1;
    get double() {
      return 2 * this.x;
    }
  }
  class Room extends EventTarget {
    name = "hall";
  }
  class Ping {}
  assertEquals(clone([new Point(), new Room(), new Ping()]), [{ x: 1 }, { name: "hall" }, {}]);
});

Deno.test("JavaScript's own kinds arrive as structuredClone gives them", () => {
  const values = [
    new DOMException("stopped", "AbortError"),
    new RangeError("far", { cause: new Date(0) }),
    new DataView(Uint8Array.of(1, 2).buffer),
    Uint8Array.of(1, 2).buffer,
    Float16Array.of(0.5),
    ...[1n, 1, "a", true].map(Object),
    Object.assign(Object.create(null), { a: 1n }),
    new Map(),
  ];
  for (const value of values) {
    const [ours, denos] = [clone(value), structuredClone(value)].map((v) => Deno.inspect(v));
    assertEquals(ours.split("\n    at")[0], denos.split("\n    at")[0]);
  }
});

Deno.test("a UDP address arrives whole, and so does what only looks like one", () => {
  const address = { transport: "udp", hostname: "::1", port: 65535 };
  const changes = [
    {},
    ...[0, -0, 256, 65536, -1, 1.5, "53"].map((port) => ({ port })),
    ...["", "\ufeffé", "x".repeat(2000), 7].map((hostname) => ({ hostname })),
    { transport: "tcp" },
    { extra: undefined },
  ];
  for (const value of changes.map((change) => ({ ...address, ...change }))) {
    assertEquals(Deno.inspect(clone(value)), Deno.inspect(value));
  }
});
