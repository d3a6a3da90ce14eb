import { assertEquals, assertGreater, assertMatch, assertRejects } from "@std/assert";
import { Socket } from "node:dgram";
import { Destination, parseServer } from "../../heartbeat/sender/destination.ts";
import { keepBeating, sendBeat } from "../../heartbeat/mod.ts";
import { command, finish, KEY, Process, scratch, udpSink } from "./harness.ts";

const packet = (text: string) => () => new TextEncoder().encode(text);

Deno.test("a server is a name or an address, with the recipe's port unless one is given", () => {
  assertEquals(["monitor", "monitor:1", "::1", "[::1]", "[::1]:2"].map(parseServer), [
    { hostname: "monitor", port: 43278 },
    { hostname: "monitor", port: 1 },
    { hostname: "::1", port: 43278 },
    { hostname: "::1", port: 43278 },
    { hostname: "::1", port: 2 },
  ]);
  for (const text of ["", ":1", "a:", "a:b", "a:65536", "[a]:1", "udp://a", "a b"]) {
    assertEquals(parseServer(text), undefined, text);
  }
});

Deno.test("the client beats to each server, and outlives one that is missing", async () => {
  const missing = udpSink();
  await missing[Symbol.asyncDispose]();
  await using ipv6 = udpSink("::1");
  const servers = [`localhost:${missing.port}`, `[::1]:${ipv6.port}`];
  await using client = new Process(command("client", [...servers, "--period", "20ms"]));
  assertEquals(await ipv6.packets.find(() => true, 2), "PyHB");
  await using late = udpSink("127.0.0.1", missing.port);
  assertEquals(await late.packets.find(() => true), "PyHB");
  assertEquals([await client.stop(), client.stderr.items], [0, []]);
});

Deno.test("--once, --away and --leave each send one packet and end", async () => {
  using folder = scratch();
  await using sink = udpSink();
  const keys = ["--key-file", folder.write("keys", KEY)];
  for (const args of [["--once"], ["--name", "Web-1", "--away", "10m"], [...keys, "--leave"]]) {
    const result = await finish(command("client", [sink.address, ...args], ["-NRS"]));
    assertEquals(result, { code: 0, stdout: [], stderr: [] });
  }
  await sink.packets.find((text) => text.includes("leave"));
  assertEquals(sink.packets.items.map((text) => text.replace(/=\d{13} sig=[\da-f]{64}$/, "")), [
    "PyHB",
    "PyHB name=Web-1 away=600",
    `PyHB name=${Deno.hostname()} leave=1 time`,
  ]);
});

Deno.test("--timeout goes in every packet, and one no longer than the period gets a warning", async () => {
  await using sink = udpSink();
  await finish(command("client", [sink.address, "--once", "--name", "backup", "--timeout", "25h"]));
  await finish(command("client", [sink.address, "--away", "1", "--timeout", "500ms"]));
  await using client = new Process(command("client", [sink.address, "--timeout", "5"]));
  await sink.packets.find(() => true, 2);
  assertEquals(sink.packets.items.slice(0, 3).map((text) => text.split(" ").sort().join(" ")), [
    "PyHB name=backup timeout=90000",
    "PyHB away=1 timeout=0.5",
    "PyHB timeout=5",
  ]);
  assertMatch(await client.stderr.find(() => true), /will keep going down/);
});

Deno.test("a changed DNS answer is followed, and a failed or stuck one stops no beat", async () => {
  await using first = udpSink("127.0.0.1");
  await using second = udpSink("127.0.0.2", first.port);
  const answers = [
    () => Promise.reject(new Error("no such name")),
    () => Promise.resolve(["127.0.0.1"]),
    () => Promise.reject(new Error("no resolver")),
    () => Promise.resolve(["127.0.0.2"]),
    () => new Promise<string[]>(() => {}),
  ];
  const destination = new Destination(`monitor:${first.port}`, () => answers.shift()!());
  await assertRejects(() => destination.send(packet("lost")), Error, "no such name");
  for (const text of ["a", "b", "c", "d", "e"]) await destination.send(packet(text));
  await Promise.all([first.packets.find((t) => t === "c"), second.packets.find((t) => t === "e")]);
  assertEquals([first.packets.items, second.packets.items], [["a", "b", "c"], ["d", "e"]]);
});

Deno.test("stamps rise though the sender's clock steps back", async () => {
  await using sink = udpSink();
  const { now } = Date;
  try {
    for (const step of [0, -3_600_000]) {
      Date.now = () => now() + step;
      await sendBeat(sink.address, { name: "a", key: KEY });
    }
  } finally {
    Date.now = now;
  }
  await sink.packets.find(() => true, 1);
  const [before, after] = sink.packets.items.map((text) => Number(/time=(\d+)/.exec(text)![1]));
  assertGreater(after, before);
});

Deno.test("keepBeating ends with its signal, without waiting out the period", async () => {
  await using sink = udpSink();
  const stop = new AbortController();
  const beating = keepBeating(sink.address, { name: "job", period: 3600, signal: stop.signal });
  assertMatch(await sink.packets.find(() => true), /^PyHB name=job$/);
  stop.abort();
  await beating;
});

Deno.test("a bad option of the sender is refused by name", async () => {
  const server = "127.0.0.1:9";
  await assertRejects(() => sendBeat([]), RangeError, "no server");
  await assertRejects(() => sendBeat(server, { name: "a leave=1" }), RangeError, "name");
  await assertRejects(() => sendBeat(server, { key: "short" }), RangeError, "needs 32");
  await assertRejects(
    () => sendBeat(server, { away: 1, leave: true }),
    TypeError,
    "away and leave",
  );
  await assertRejects(() => keepBeating(server, { period: 0 }), RangeError, "period 0");
  await assertRejects(() => keepBeating(server, { interval: 1 } as never), TypeError, "interval");
});

Deno.test("a server that is no host and port is refused by name", async () => {
  await assertRejects(() => sendBeat("127.0.0.1:x"), RangeError, 'the server "127.0.0.1:x"');
});

/** Makes the next `count` packets for `port` fail, as they do while the network is down. */
function failSends(port: number, count: number): Disposable {
  const { send } = Socket.prototype;
  Socket.prototype.send = function (this: Socket, ...args: unknown[]) {
    if (args[1] === port && count-- > 0) this.emit("error", new Error("no network"));
    else Reflect.apply(send, this, args);
  };
  return { [Symbol.dispose]: () => void (Socket.prototype.send = send) };
}

Deno.test("sendBeat names the server that it could not send to, and sends to the rest", async () => {
  await using cutOff = udpSink();
  await using sink = udpSink();
  using _outage = failSends(cutOff.port, 1);
  const error = await assertRejects(() => sendBeat([cutOff.address, sink.address]), Error);
  assertEquals(error.message, `Cannot send to ${cutOff.address}: no network`);
  assertEquals(await sink.packets.find(() => true), "PyHB");
});

Deno.test("keepBeating warns once when sending fails, and once when it works again", async () => {
  await using sink = udpSink();
  using _outage = failSends(sink.port, 3);
  const stop = new AbortController();
  const warnings: string[] = [];
  const onWarning = (message: string) => void warnings.push(message);
  const beating = keepBeating(sink.address, { period: 0.01, signal: stop.signal, onWarning });
  await sink.packets.find(() => true, 1).finally(() => stop.abort());
  await beating;
  assertEquals(warnings, [
    `Cannot send to ${sink.address}: no network; will keep trying`,
    `Sending to ${sink.address} again`,
  ]);
});
