/** Headless Chromium, driven over its debugging protocol. It can reach nothing but 127.0.0.1. */
import { setTimeout as delay } from "node:timers/promises";
import { Inbox, Process, scratch } from "../heartbeat/harness.ts";

const FLAGS = [
  "--headless",
  "--disable-gpu",
  "--disable-quic",
  "--no-first-run",
  "--disable-background-networking",
  "--disable-component-update",
  "--disable-sync",
  "--no-proxy-server",
  "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
  "--remote-debugging-port=0",
  // Chromium refuses to run as root with its sandbox on.
  ...Deno.uid() === 0 ? ["--no-sandbox"] : [],
];

export async function openBrowser() {
  const folder = scratch();
  const program = Deno.env.get("CHROMIUM") ?? "chromium";
  const chromium = new Process([program, ...FLAGS, `--user-data-dir=${folder.path("profile")}`]);
  const announcement = await chromium.stderr.find((line) => line.includes("ws://"));
  const socket = new WebSocket(announcement.slice(announcement.indexOf("ws://")));
  // deno-lint-ignore no-explicit-any
  const messages = new Inbox<any>();
  socket.onmessage = ({ data }) => messages.push(JSON.parse(data));
  const closed = new Promise((resolve) => socket.onclose = resolve);
  await new Promise((resolve) => socket.onopen = resolve);

  let lastId = 0;
  async function call(method: string, params = {}, sessionId?: string) {
    const id = ++lastId;
    socket.send(JSON.stringify({ id, method, params, sessionId }));
    const { result, error } = await messages.find((message) => message.id === id);
    if (error) throw new Error(`${method}: ${error.message}`);
    return result;
  }
  const { targetId } = await call("Target.createTarget", { url: "about:blank" });
  const { sessionId } = await call("Target.attachToTarget", { targetId, flatten: true });
  const send = (method: string, params = {}) => call(method, params, sessionId);
  const evaluate = async (expression: string) =>
    (await send("Runtime.evaluate", { expression, returnByValue: true })).result.value;

  return {
    send,
    evaluate,
    /** The protocol's events of one kind so far. */
    events: (method: string) => messages.items.filter((message) => message.method === method),
    /** Waits for an expression to hold, also across a navigation. */
    async until(expression: string): Promise<void> {
      for (let tries = 0; !await evaluate(expression).catch(() => false); tries++) {
        if (tries === 600) throw new Error(`Never true: ${expression}`);
        await delay(50);
      }
    },
    async [Symbol.asyncDispose]() {
      socket.send(JSON.stringify({ id: 0, method: "Browser.close" }));
      await Promise.all([closed, chromium.status]);
      folder[Symbol.dispose]();
    },
  };
}
