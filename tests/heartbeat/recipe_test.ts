import { assertEquals, assertGreaterOrEqual, assertMatch } from "@std/assert";
import { command, fetchUntil, finish, Process, send, Server, udpSink } from "./harness.ts";

const MODES = [
  { mode: "async", flags: [], permissions: ["-N"] },
  { mode: "--threads 3", flags: ["--threads", "3"], permissions: ["-NR"] },
];

for (const { mode, flags, permissions } of MODES) {
  const start = (...args: string[]) => Server.start([...flags, ...args], permissions);

  Deno.test(`${mode}: a host is seen, reported down once, and up when it returns`, async () => {
    await using server = await start("--timeout", "300ms", "--check-period", "0.1");
    await server.send("PyHB");
    const down = await server.event("down", "127.0.0.1");
    assertEquals(Object.keys(down), ["event", "time", "host", "address", "lastSeen"]);
    assertGreaterOrEqual(Date.parse(down.time) - Date.parse(down.lastSeen!), 300);
    const { time, ...report } = await server.nextReport();
    assertEquals(new Date(time).toISOString(), time);
    assertEquals(report, { event: "report", alive: 0, silent: ["127.0.0.1"] });
    assertEquals(server.news, ["new 127.0.0.1", "down 127.0.0.1"]);
    await server.send("PyHB\r\n");
    await server.event("up", "127.0.0.1");
    assertEquals(Object.keys(server.listening), ["event", "time", "hostname", "port"]);
    assertEquals([await server.stop("SIGTERM"), server.stderr.items], [0, []]);
  });

  Deno.test(`${mode}: a real client is heard, and reported when it is stopped`, async () => {
    await using server = await start("--timeout", "0.5", "--check-period", "1h");
    await using client = new Process(command("client", [server.address, "--period", "50ms"]));
    await server.event("new", "127.0.0.1");
    assertEquals([await client.stop("SIGINT"), client.stderr.items], [0, []]);
    await server.event("down", "127.0.0.1");
    assertEquals(await server.stop("SIGINT"), 0);
  });

  Deno.test(`${mode}: other packets are counted, with one log line and no answer`, async () => {
    await using server = await start("--http", "0");
    await using sender = udpSink();
    const to = { transport: "udp", hostname: "127.0.0.1", port: server.listening.port } as const;
    for (const packet of ["GET /", "PyHBx", "x".repeat(9000), "PyHB"]) {
      await sender.socket.send(new TextEncoder().encode(packet), to);
    }
    await server.event("new", "127.0.0.1");
    // Workers finish in any order, so the beat may have overtaken the others.
    await fetchUntil(`${server.url}/metrics`, (text) => text.includes('"malformed"} 3\n'));
    await server.stop();
    await send(sender.port, ["the end"]);
    await sender.packets.find((text) => text === "the end");
    assertEquals(sender.packets.items, ["the end"]);
    assertEquals([server.stdout.items.length, server.stderr.items.length], [2, 1]);
  });

  Deno.test(`${mode}: a beat with timeout=25h is logged with its sender and cause`, async () => {
    await using server = await start();
    await server.send("junk", "PyHB name=backup timeout=25h");
    const line = await server.stderr.find((line) => line.includes("timeout="));
    assertMatch(line, /from 127\.0\.0\.1 as malformed: timeout= takes seconds with no unit/);
  });

  Deno.test(`${mode}: text output lists the silent clients, and cuts a long list`, async () => {
    const args = "--host ::1 --port 0 --timeout 0.1 --check-period 0.1".split(" ");
    await using server = new Process(command("server", [...flags, ...args], permissions));
    const first = await server.stdout.find(() => true);
    const port = Number(/INFO Listening for beats on \[::1\]:(\d+)$/.exec(first)![1]);
    await send(port, ["PyHB"], "::1");
    await server.stdout.find((line) => line.endsWith(" INFO Silent clients: [::1] (0 alive)"));
    await send(port, Array.from({ length: 24 }, (_, n) => `PyHB name=<"\\&%s${n}>`), "::1");
    const report = await server.stdout.find((line) => line.includes("and 5 more]"));
    assertMatch(report, /Silent clients: \[::1(, <"\\&%s\d+>){19}, and 5 more\]/);
  });

  Deno.test(`${mode}: a port that is taken is one line with the fix, and status 1`, async () => {
    await using taken = udpSink();
    const args = [...flags, "--host", "127.0.0.1", "--port", String(taken.port)];
    const { code, stdout, stderr } = await finish(command("server", args, permissions));
    assertEquals([code, stdout, stderr.length], [1, [], 1]);
    assertMatch(stderr[0], new RegExp(`${taken.address}: the port is taken.*--port`));
  });
}
