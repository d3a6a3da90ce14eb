/** A program that embeds the monitor and its sender. */
import {
  type HostEvent,
  keepBeating,
  type MonitorEvent,
  type MonitorOptions,
  runMonitor,
  sendBeat,
} from "@socketserver/core/heartbeat";
import { assertEquals } from "@std/assert";

const key = "k".repeat(32);
const { readable, writable } = new TransformStream<MonitorEvent, MonitorEvent>();
const [events, writer] = [readable.values(), writable.getWriter()];
const stop = new AbortController();

const options: MonitorOptions = {
  ...{ hostname: "127.0.0.1", port: 0, http: { port: 0 }, timeout: 600, checkPeriod: 600 },
  ...{ expect: ["db"], keys: [key], recover: 1, forgetAfter: 600, maxHosts: 9 },
  signal: stop.signal,
  onEvent: (event) => writer.write(event),
  onWarning: console.warn,
};
const monitoring = runMonitor(options);

async function next() {
  const { event, host, address } = (await events.next()).value as HostEvent;
  // This stops compiling if a kind of event is added.
  const news = { new: "is new", down: "is down", up: "is up", away: "is away", left: "has left" };
  return `${host} at ${address} ${news[event]}`;
}

const first = (await events.next()).value!;
if (first.event !== "listening") throw new Error(`The first event is ${first.event}`);
const monitor = `${first.hostname}:${first.port}`;

await sendBeat(monitor, { name: "Web", key });
assertEquals(await next(), "web at 127.0.0.1 is new");
await sendBeat([monitor], { name: "web", key, away: 60 });
assertEquals(await next(), "web at 127.0.0.1 is away");
const beating = keepBeating(monitor, { name: "db", key, period: 60, signal: stop.signal });
assertEquals(await next(), "db at 127.0.0.1 is new");
await sendBeat(monitor, { name: "web", key, leave: true });
assertEquals(await next(), "web at 127.0.0.1 has left");
stop.abort();
await Promise.all([monitoring, beating]);
console.log("ok");
