import { assertEquals } from "@std/assert";
import fc from "fast-check";
import { createHmac } from "node:crypto";
import { createSigner } from "../../heartbeat/protocol/hmac.ts";

function assertSameAsNode(key: string, data: Uint8Array): void {
  assertEquals(createSigner(key)(data), createHmac("sha256", key).update(data).digest("hex"));
}

Deno.test("signatures are those of node:crypto at every length around the block size", () => {
  for (let length = 0; length <= 200; length++) {
    assertSameAsNode("key", new Uint8Array(length).fill(0xff));
    assertSameAsNode("k".repeat(length), Uint8Array.of(1));
  }
});

Deno.test("signatures are those of node:crypto for arbitrary keys and data", () => {
  const data = fc.uint8Array({ maxLength: 2048, size: "max" });
  const key = fc.string({ maxLength: 150, size: "max" });
  fc.assert(fc.property(key, data, assertSameAsNode), { seed: 43278, numRuns: 300 });
});
