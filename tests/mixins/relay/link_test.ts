import { assertEquals, assertThrows } from "@std/assert";
import { FrameType } from "../../../mixins/relay/frames.ts";
import { Link } from "../../../mixins/relay/link.ts";
import { MiB } from "../../support/basics.ts";

Deno.test("a link tells once of a channel that throws or rejects, and posts no more", async () => {
  const error = new Error("broken");
  const throwing = () => {
    throw error;
  };
  for (const post of [throwing, () => Promise.reject(error)]) {
    const failures: unknown[] = [];
    let posts = 0;
    const link = new Link(() => (posts++, post()), (failure) => failures.push(failure));
    for (let i = 0; i < 3; i++) await link.send(FrameType.ready, 0);
    assertEquals([failures, posts], [[error], 1]);
  }
});

Deno.test("past 1 GiB of backlog a call is refused with the reason, for a time", async () => {
  const taken = Promise.withResolvers<void>();
  const link = new Link((batch) => (batch.buffer.transfer(0), taken.promise), () => {});
  const block = new Uint8Array(64 * MiB);
  const sent = Array.from({ length: 16 }, () => link.send(FrameType.result, 0, undefined, block));
  assertThrows(() => link.send(FrameType.result, 0, 1), RangeError, "1 GiB is waiting");
  sent.push(link.send(FrameType.error, 0, "the refusal has room"));
  taken.resolve();
  await Promise.all(sent);
  await link.send(FrameType.result, 0, 1);
});
