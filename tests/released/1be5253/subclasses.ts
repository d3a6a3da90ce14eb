/** Requests that a program keeps or marks, requests that look alike, and reads left running. */
import * as socketserver from "@socketserver/core";
import { AsyncTCPServer, runHandler, type StreamSocket, TCPServer } from "@socketserver/core";
import { assertEquals } from "@std/assert";
import { ask, encode, exchange } from "../clients.ts";
import { Echo } from "./hooks.ts";

type Tcp = socketserver.InetAddress<"tcp">;
const LOOPBACK = ["127.0.0.1", 0] as const;
const [SHORT, LONG] = [0.02, 600];
const logger = { warn() {}, error: console.error };

const aborted = (signal: AbortSignal) =>
  new Promise<string>((resolve) => {
    signal.onabort = () => resolve(signal.reason.name);
    if (signal.aborted) resolve(signal.reason.name);
  });

// A request that `processRequest` has kept is the program's, however long it waits in the queue.
for (const Mode of [TCPServer, AsyncTCPServer as typeof TCPServer]) {
  class Keeper extends Mode {
    queue: { request: StreamSocket; from: Tcp; resume(): unknown }[] = [];
    override processRequest(request: StreamSocket, from: Tcp) {
      const resume = () => Promise.resolve(super.processRequest(request, from)).catch(() => {});
      this.queue.push({ request, from, resume });
    }
  }
  await using server = new Keeper(LOOPBACK, Echo, { requestTimeout: SHORT, logger });
  const replies = [];
  for (const word of ["kept", "finished", "resumed"]) {
    replies.push(exchange(server.serverAddress, word));
    await server.handleRequest();
  }
  const silent = await Deno.connect(server.serverAddress);
  await server.handleRequest();
  const [kept, finished, resumed, stalled] = server.queue;
  // The time-out of the last request shows that the others are older than `requestTimeout`.
  stalled.resume();
  assertEquals(await new Response(silent.readable).text(), "");
  server.requestTimeout = LONG;
  await kept.request.sendall(await kept.request.recv(100));
  kept.request.close();
  await server.finishRequest(finished.request, finished.from);
  await server.shutdownRequest(finished.request);
  resumed.resume();
  assertEquals(await Promise.all(replies), ["kept", "finished", "resumed"]);
}

// The names are those that a library could want for its own record of a request.
const NAMES = ["id", "user", "state", "deadline", "signal", "server", "owner", "record", "ended"];
const MARKS = Object.fromEntries(NAMES.map((name) => [name, "mine"]));
const seen: object[] = [];

class Marks extends AsyncTCPServer {
  override verifyRequest(request: StreamSocket) {
    return seen.push(Object.assign(request, MARKS)) > 0;
  }
  override closeRequest(request: StreamSocket) {
    seen.push(request);
    return super.closeRequest(request);
  }
}

class LeavesReads extends socketserver.StreamRequestHandler {
  override async handle() {
    seen.push(this.request);
    using listener = socketserver.createListener(LOOPBACK);
    using own = await socketserver.createConnection(listener.address);
    own.recv(1);
    this.rfile.line();
    await this.wfile.write("bye");
  }
}

for (const requestTimeout of [null, LONG]) {
  await using server = new Marks(LOOPBACK, LeavesReads, { requestTimeout });
  const client = await Deno.connect(server.serverAddress);
  await server.handleRequest();
  assertEquals(await new Response(client.readable).text(), "bye");
  await server.serverClose();
  assertEquals(seen.map((request) => request === seen[0]), [true, true, true]);
  assertEquals(NAMES.filter((name) => Reflect.get(seen[0], name) !== "mine"), []);
  seen.length = 0;
}

let started = Promise.withResolvers<AbortSignal>();

class Wait extends socketserver.BaseRequestHandler<unknown> {
  override async handle() {
    started.resolve(this.signal);
    await aborted(this.signal);
  }
}

/** Takes one request with this time limit, and gives its handler's signal. */
async function take(server: Pick<TCPServer, "requestTimeout" | "handleRequest">, seconds: number) {
  [started, server.requestTimeout] = [Promise.withResolvers(), seconds];
  await server.handleRequest();
  return await started.promise;
}

// Equal jobs that run at once each have a deadline of their own.
for (const job of ["job", 0, Object.freeze({})]) {
  const errors: string[] = [];
  class Jobs extends socketserver.AsyncMixIn(socketserver.BaseServer<unknown, null>) {
    override getRequest = (): [unknown, null] => [job, null];
    override handleError(_job: unknown, _from: null, error: unknown) {
      errors.push((error as Error).name);
    }
  }
  await using server = new Jobs(null, Wait);
  const signals = [await take(server, LONG), await take(server, SHORT), await take(server, LONG)];
  await aborted(signals[1]);
  await server.serverClose();
  assertEquals(await Promise.all(signals.map(aborted)), ["AbortError", "TimedOut", "AbortError"]);
  assertEquals(errors, ["TimedOut"]);
}

// A datagram that a hook has replaced keeps its deadline.
class Rewrites extends socketserver.AsyncUDPServer {
  override finishRequest(
    [, socket]: socketserver.DatagramRequest,
    from: socketserver.InetAddress<"udp">,
  ) {
    socket.sendto("taken", from);
    return super.finishRequest([encode("other"), socket], from);
  }
}
await using udp = new Rewrites(LOOPBACK, Wait, { logger });
const [reply, signal] = await Promise.all([ask(udp.serverAddress, "one"), take(udp, SHORT)]);
assertEquals([reply, await aborted(signal)], ["taken", "TimedOut"]);

// A handler that the program runs by itself is told when its server closes.
started = Promise.withResolvers();
const running = runHandler(new Wait("job", udp.serverAddress, udp));
const own = await started.promise;
await Promise.all([udp.serverClose(), running]);
assertEquals(own.reason.name, "AbortError");
console.log("ok");
