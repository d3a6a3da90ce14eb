/** An embedded monitor that tells Telegram of a host that goes down, is sent away and returns. */
import { type ListeningEvent, runMonitor, sendBeat } from "@socketserver/core/heartbeat";
import { assertMatch } from "@std/assert";

const { readable, writable } = new TransformStream<string, string>();
const [alerts, writer] = [readable.values(), writable.getWriter()];
await using hook = Deno.serve({ hostname: "127.0.0.1", port: 0, onListen() {} }, async (post) => {
  const { text } = await post.json();
  // A monitor on a loaded machine may also post about its own packet loss.
  if (text.includes("job")) writer.write(text);
  return Response.json({ ok: true });
});

const [stop, listening] = [new AbortController(), Promise.withResolvers<ListeningEvent>()];
const monitoring = runMonitor({
  ...{ hostname: "127.0.0.1", port: 0, timeout: 0.2, signal: stop.signal },
  webhook: `http://127.0.0.1:${hook.addr.port}/bot1/sendMessage?chat_id=1`,
  webhookFormat: "telegram",
  onEvent: (event) => event.event === "listening" && listening.resolve(event),
});
const address = `127.0.0.1:${(await listening.promise).port}`;
for (
  const [beat, alert] of [
    [{}, /^DOWN: job/m],
    [{ away: 600 }, /^AWAY: job/m],
    [{ timeout: 600 }, /^UP: job/m],
  ] as const
) {
  await sendBeat(address, { name: "job", ...beat });
  assertMatch((await alerts.next()).value!, alert);
}
stop.abort();
await monitoring;
console.log("ok");
