/** A program that embeds the monitor, changes its lists as it runs, and takes its alerts. */
import {
  type AlertOptions,
  type HostEvent,
  type ListeningEvent,
  type MonitorEvent,
  runMonitor,
  type RunningMonitor,
  sendBeat,
} from "@socketserver/core/heartbeat";
import { assertEquals, assertMatch } from "@std/assert";

const alert = Promise.withResolvers<{ content: string }>();
await using hook = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, async (post) => {
  alert.resolve(await post.json());
  return new Response();
});
const origin = `http://127.0.0.1:${hook.addr.port}`;
const alerts: AlertOptions = { webhook: new URL(origin), webhookFormat: "discord", remind: 600 };

const { readable, writable } = new TransformStream<MonitorEvent, MonitorEvent>();
const [events, writer] = [readable.values(), writable.getWriter()];
const next = async <Event = HostEvent>() => (await events.next()).value as Event;
const started = Promise.withResolvers<RunningMonitor>();
const stop = new AbortController();
const monitoring = runMonitor({
  ...{ hostname: "127.0.0.1", port: 0, timeout: 600, checkPeriod: 600, expect: ["db"], ...alerts },
  signal: stop.signal,
  onStart: started.resolve,
  onEvent: (event) => writer.write(event),
});

const { port, webhook } = await next<ListeningEvent>();
assertEquals(webhook, origin);
(await started.promise).update({ expect: [] });
const retired = await next();
assertEquals([retired.event, retired.host], ["left", "db"]);

await sendBeat(`127.0.0.1:${port}`, { name: "job", timeout: 0.01 });
assertEquals([(await next()).event, (await next()).event], ["new", "down"]);
assertMatch((await alert.promise).content, /DOWN.*job/);
await sendBeat(`127.0.0.1:${port}`, { name: "job" });
const back = await next();
assertEquals([back.event, typeof back.silentFor], ["up", "number"]);
stop.abort();
await monitoring;
console.log("ok");
