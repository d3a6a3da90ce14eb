/** Deno lets a signal's timer keep the process alive for as long as the signal has a listener. */

import { assertEquals } from "@std/assert";
import { isRunning, until } from "../support/basics.ts";
import { run } from "../support/program.ts";
import { testEach } from "../support/servers.ts";

const HEARTBEAT = `(await import("${import.meta.resolve("../../heartbeat/mod.ts")}"))`;
const WRAPPER = `(await import("${import.meta.resolve("../support/wrapper.ts")}"))`;

/** Each waits until `signal` aborts. */
const WAITS: Record<string, string> = {
  "recv": "socket.recv(1, { signal })",
  "peek": "socket.peek(1, { signal })",
  "a wrapper's line": `S.runHandler(new Reader(${WRAPPER}.counting(socket), null, server))`,
  "select": "S.select([socket, server], 3600, { signal })",
  "a listener's accept": "listener.accept({ signal })",
  "a server's accept": "server.socket.accept({ signal })",
  "a TLS handshake": "S.createConnection(listener.address, { signal, tls: true })",
  "serveForever": "server.serveForever({ signal })",
  "keepBeating": `${HEARTBEAT}.keepBeating("127.0.0.1:" + sink.addr.port, { signal })`,
  "runMonitor": `${HEARTBEAT}.runMonitor({ hostname: "127.0.0.1", port: 0, signal, onEvent() {} })`,
};

testEach(Object.keys(WAITS), "once aborted, it leaves no timer to wait for", async (name) => {
  await using program = run(`
    await using server = new S.TCPServer(["127.0.0.1", 0], S.BaseRequestHandler);
    using listener = S.createListener(["127.0.0.1", 0]);
    const sink = Deno.listenDatagram({ transport: "udp", hostname: "127.0.0.1", port: 0 });
    const [socket] = S.socketpair();
    class Reader extends S.StreamRequestHandler { handle = () => this.rfile.line({ signal }) }
    const stop = new AbortController();
    const signal = AbortSignal.any([stop.signal, AbortSignal.timeout(3_600_000)]);
    const waiting = ${WAITS[name]};
    setTimeout(() => stop.abort("stopped"), 50);
    console.log(await waiting.then(() => signal.reason, String));
    socket.abort();`);
  await until(() => !isRunning(program.child.pid));
  assertEquals(await program.ended, { code: 0, stdout: "stopped\n", stderr: "" });
});
