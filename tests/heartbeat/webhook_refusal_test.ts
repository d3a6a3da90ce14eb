import { assert, assertEquals, assertLess, assertLessOrEqual, assertMatch } from "@std/assert";
import fc from "fast-check";
import type { Alert } from "../../heartbeat/alerts/alert_queue.ts";
import { Notifier } from "../../heartbeat/alerts/notifier.ts";
import type { Failure, Message } from "../../heartbeat/alerts/webhook.ts";
import { fleet } from "./simulation.ts";

const refusal = (status: number): Failure => ({ status, reason: `it answered ${status}` });
const has = ({ events }: Message, host: string) => events.some((event) => event.host === host);
/** A notifier that is still asking after this many requests is taken to be stuck. */
const MAX_REQUESTS = 3000;

/** A notifier whose sleeps take no time. `send` resolves once it rests, or is stuck. */
function notifierFor(hook: (message: Message, request: number) => Failure | undefined | false) {
  const taken: Message[] = [];
  const warnings: string[] = [];
  let requests = 0;
  const notifier = new Notifier({
    timeoutMs: 15_000,
    backlog: [],
    clock: { wall: () => 0 },
    onWarning: (warning) => warnings.push(warning),
    sleep: () => requests < MAX_REQUESTS ? Promise.resolve() : new Promise(() => {}),
    post(message) {
      const failure = hook(message, ++requests) || undefined;
      if (!failure) taken.push(message);
      return Promise.resolve(failure);
    },
  });
  return {
    notifier,
    taken,
    warnings,
    told: () => taken.flatMap(({ events }) => events.map(({ host }) => host)),
    async send(hosts: string[], event: "down" | "up" = "down") {
      const time = new Date(0).toISOString();
      for (const host of hosts) notifier.add({ event, time, host, address: null, lastSeen: null });
      await new Promise((resolve) => setTimeout(resolve));
    },
  };
}

for (const status of [400, 413, 422]) {
  Deno.test(`a message that gets ${status} for its size is sent in parts`, async () => {
    const hook = notifierFor(({ events }) => events.length > 10 && refusal(status));
    await hook.send(fleet(50));
    assertEquals(hook.told(), fleet(50));
    assertLess(hook.taken.length, 10);
    assertEquals(hook.warnings, [
      `The webhook refused a message, and took a part of it: it answered ${status}`,
    ]);
  });
}

Deno.test("batches grow back, within one outage and for the next", async () => {
  const hook = notifierFor((_, request) => request <= 8 && refusal(413));
  await hook.send(fleet(5000));
  assertEquals(hook.taken[0].events.length, 2);
  assertEquals(hook.taken.at(-2)!.events.length, 500);

  const once = notifierFor((_, request) => request === 1 && refusal(413));
  await once.send(fleet(2));
  await once.send(fleet(50));
  assertEquals(once.taken.map(({ events }) => events.length), [1, 1, 50]);
});

for (const status of [400, 403, 500]) {
  Deno.test(`one alert that gets ${status} is counted, logged and told of, and blocks none`, async () => {
    const hook = notifierFor((message) => has(message, "host-7") && refusal(status));
    await hook.send(fleet(50));
    assertEquals(hook.told(), fleet(50).toSpliced(7, 1));
    const { queued, delivered, dropped, failing } = hook.notifier.status;
    assertEquals([queued, delivered, dropped, failing], [0, 49, 1, null]);
    assertEquals(hook.warnings.filter((warning) => warning.startsWith("Dropped")), [
      'Dropped the alert "down host-7" of 1970-01-01T00:00:00.000Z, ' +
      `which the webhook refuses though it takes others: it answered ${status}`,
    ]);
    assertEquals(hook.taken.filter(({ notices }) => notices).map(({ text }) => text), [
      "The webhook refused an alert of 1970-01-01 00:00:00 UTC (DOWN). The monitor's log has it.",
    ]);
  });
}

Deno.test("a hook that refuses everything loses nothing, whenever it is mended", async () => {
  for (const status of [400, 404, 500]) {
    for (let broken = 1; broken < 40; broken++) {
      const hook = notifierFor((_, request) => request <= broken && refusal(status));
      await hook.send(fleet(9));
      assertEquals(hook.told().sort(), fleet(9));
      assertEquals(hook.notifier.status.dropped, 0);
    }
  }
});

Deno.test("a receiver that wants events in each message is not blocked by a notice", async () => {
  const hook = notifierFor(({ events, notices }) => (!events.length || !!notices) && refusal(422));
  hook.notifier.notice("The monitor is losing beats.");
  await hook.send(fleet(3));
  assertEquals(hook.told().sort(), fleet(3));
  assertEquals([hook.notifier.status.dropped, hook.notifier.queue], [1, []]);
});

Deno.test("a hook that takes nothing shows as failing, with all its alerts kept", async () => {
  const hook = notifierFor(() => refusal(400));
  await hook.send(fleet(3));
  const { queued, dropped, failing, lastDelivered } = hook.notifier.status;
  assertEquals([queued, dropped, lastDelivered], [3, 0, null]);
  assertEquals(failing, { since: 0, reason: "it answered 400" });
  assertEquals(hook.warnings.length, 1);
});

Deno.test("the log speaks again when the reason changes, but not for a new request id", async () => {
  const reasons = ["busy, id 5f3a-77c1", "busy, id 0b9e-12aa", "no such hook", "no such hook"];
  const hook = notifierFor((_, request) => request <= 4 && { reason: reasons[request - 1] });
  await hook.send(["a"]);
  assertEquals(hook.warnings.length, 3);
  assertMatch(hook.warnings.join("\n"), /busy.*\n.*no such hook.*\n.*takes alerts again$/);
});

Deno.test("whatever a receiver refuses, each other alert arrives once, in its host's order", async () => {
  const receiver = fc.record({
    hosts: fc.integer({ min: 2, max: 40 }),
    refused: fc.uniqueArray(fc.nat(39).map((index) => `host-${index}`), { maxLength: 5 }),
    limit: fc.integer({ min: 1, max: 50 }),
    wantsEvents: fc.boolean(),
    // Only one request in so many gets past its rate limit.
    every: fc.integer({ min: 1, max: 3 }),
  });
  const property = fc.asyncProperty(receiver, async (world) => {
    const { refused, limit, wantsEvents, every } = world;
    const hook = notifierFor((message, request) => {
      const { length } = message.events;
      if (request % every !== 0) return refusal(429);
      if (length > limit) return refusal(413);
      return (refused.some((host) => has(message, host)) || (wantsEvents && !length)) &&
        refusal(400);
    });
    const hosts = fleet(world.hosts);
    await Promise.all([hook.send(hosts), hook.send(hosts, "up")]);

    const events: Alert["event"][] = hook.taken.flatMap(({ events }) => events);
    for (const host of hosts) {
      const story = events.filter((event) => "host" in event && event.host === host);
      assertEquals(story.map(({ event }) => event), refused.includes(host) ? [] : ["down", "up"]);
    }
    const { dropped, queued } = hook.notifier.status;
    assertEquals(hook.warnings.filter((line) => line.startsWith("Dropped")).length, dropped);
    assertLessOrEqual(dropped, 2 * refused.length);
    // With nothing else that it could be sent, such a receiver cannot be told from a broken one.
    assert(wantsEvents || queued === 0);
    assert(events.length + dropped + queued >= 2 * hosts.length);
  });
  await fc.assert(property, { seed: 43278, numRuns: 150 });
});
