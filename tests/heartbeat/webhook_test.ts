import { assert, assertEquals, assertLessOrEqual, assertMatch } from "@std/assert";
import type { HostEvent } from "../../heartbeat/hosts/events.ts";
import { MAX_QUEUED } from "../../heartbeat/alerts/notifier.ts";
import { composeMessage, type Failure, post } from "../../heartbeat/alerts/webhook.ts";
import { webhook } from "./harness.ts";
import { EPOCH, fleet, Simulation } from "./simulation.ts";

const NEVER = new AbortController().signal;
const down = (host: string): HostEvent => ({
  event: "down",
  time: "",
  host,
  address: null,
  lastSeen: null,
});
const hostsOf = (monitor: Simulation) =>
  monitor.messages.splice(0).flatMap(({ events }) => events.map(({ host }) => host));

Deno.test("fifty hosts that go at once make two messages at most, and so does their return", async () => {
  const monitor = new Simulation({ hook: () => undefined });
  const hosts = fleet(50);
  await monitor.run(10, hosts);
  assertEquals(monitor.messages, []);
  for (const beating of [[], hosts]) {
    await monitor.run(25, beating);
    assertLessOrEqual(monitor.messages.length, 2);
    assertEquals(hostsOf(monitor), hosts);
  }
});

Deno.test("an alert that the webhook missed arrives later, and before its recovery", async () => {
  const attempts: number[] = [];
  const monitor: Simulation = new Simulation({
    hook: () => attempts.push(monitor.wall) <= 9 ? { reason: "it answered 503" } : undefined,
  });
  monitor.beat("a");
  await monitor.run(20);
  await monitor.run(300, ["a"]);
  assertEquals(monitor.messages.map(({ text }) => text), ["DOWN: a\nUP: a"]);
  const waits = attempts.slice(1).map((time, index) => (time - attempts[index]) / 1000);
  assertEquals(waits, [0.5, 1, 2, 4, 8, 16, 32, 60, 60]);
  assertEquals(monitor.warnings, [
    "Cannot deliver to the webhook: it answered 503; will retry",
    "The webhook takes alerts again",
  ]);
});

Deno.test("nothing is sent before Retry-After has passed", async () => {
  const attempts: number[] = [];
  const monitor: Simulation = new Simulation({
    expected: new Set(["a"]),
    hook: () => (attempts.push(monitor.wall - EPOCH), { reason: "429", retryAfterMs: 90_000 }),
  });
  await monitor.run(120);
  await monitor.stop();
  assertEquals(attempts, [16_300, 106_300]);
  assertEquals(monitor.warnings.at(-1), "Stopping with 1 alerts neither delivered nor saved");
});

Deno.test("a message that is too large for the hook is sent in smaller ones", async () => {
  const monitor = new Simulation({
    hook: ({ events }) => events.length > 10 ? { reason: "413", tooLarge: true } : undefined,
  });
  await monitor.run(5, fleet(50));
  await monitor.run(60);
  assertEquals(hostsOf(monitor), fleet(50));
});

Deno.test("a full queue drops its oldest alerts, and says so", async () => {
  const monitor = new Simulation({ hook: () => undefined });
  const hosts = fleet(MAX_QUEUED + 1);
  for (const host of hosts) monitor.checker.notifier!.add(down(host));
  await monitor.stop();
  assertMatch(monitor.messages[0].text, /^10000 older alerts were dropped/);
  assertMatch(monitor.messages[1].text, /^DOWN \(500\): host-10500, .*, and 480 more$/);
  assertEquals(hostsOf(monitor), hosts.slice(10_000));
  assertMatch(monitor.warnings[0], /queue is full/);
});

Deno.test("planned pauses make no alert, but whatever ends an outage does", async () => {
  const monitor = new Simulation({ hook: () => undefined });
  for (const beat of ["a", { name: "a", away: 5 }, "a", { name: "a", leave: true }, "b"]) {
    monitor.beat(beat);
  }
  await monitor.run(30);
  monitor.beat({ name: "b", leave: true });
  await monitor.stop();
  assertEquals(monitor.messages.map(({ text }) => text), ["DOWN: b", "LEFT: b"]);
});

Deno.test("a name stays text in a message", async () => {
  await using hook = webhook();
  const event = down('<!channel>"\\&');
  assertEquals(await post(new URL(hook.url), composeMessage([event], 0), NEVER), undefined);
  assertEquals(hook.messages.items, [{ text: 'DOWN: &lt;!channel&gt;"\\&amp;', events: [event] }]);
});

Deno.test("a refusal is read for Retry-After and size, and a redirect is no delivery", async () => {
  await using hook = webhook();
  const answer = async (status: number, headers = {}): Promise<Failure> => {
    hook.answer = () => new Response("no", { status, headers });
    return (await post(new URL(hook.url), composeMessage([], 0), NEVER))!;
  };
  assertEquals((await answer(429, { "retry-after": "7" })).retryAfterMs, 7000);
  const farOff = { "retry-after": "Fri, 01 Jan 2100 00:00:00 GMT" };
  assertEquals((await answer(503, farOff)).retryAfterMs, 3_600_000);
  assertEquals((await answer(503, { "retry-after": "soon" })).retryAfterMs, undefined);
  assert((await answer(413)).tooLarge);
  assertEquals((await answer(302, { location: "/login" })).reason, "it answered 302");
});

Deno.test("a failure to connect gives the cause and not the URL", async () => {
  const hook = webhook();
  await hook[Symbol.asyncDispose]();
  const failure = await post(new URL(hook.url), composeMessage([], 0), NEVER);
  assertMatch(failure!.reason, /^[^/]*refused[^/]*$/);
});
