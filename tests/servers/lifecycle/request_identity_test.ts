/** A request keeps its own deadline and connection, however its hooks delay or replace it. */

import { assert, assertEquals, assertInstanceOf, assertMatch } from "@std/assert";
import {
  AsyncMixIn,
  BaseRequestHandler,
  BaseServer,
  type DatagramRequest,
  makefile,
  runHandler,
  socketpair,
  StreamRequestHandler,
  type StreamSocket,
  ThreadingMixIn,
} from "../../../mod.ts";
import { MiB, sleep, until } from "../../support/basics.ts";
import { connect, connectTls, datagramClient, exchange, reset } from "../../support/clients.ts";
import { Echo, echoFor } from "../../support/handlers.ts";
import { run } from "../../support/program.ts";
import {
  bind,
  CONCURRENT,
  MODES,
  named,
  recordingLogger,
  serve,
  testEach,
} from "../../support/servers.ts";
import { TLS } from "../../support/tls.ts";
import { counting } from "../../support/wrapper.ts";

const aborted = (signal: AbortSignal) =>
  new Promise((resolve) => signal.aborted ? resolve(0) : signal.addEventListener("abort", resolve));

/** Makes `finishRequest` run one call at a time, each from the callback of the one before. */
function queueHandlers(server: BaseServer<never, never>) {
  const finish = server.finishRequest.bind(server);
  const queue: (() => void)[] = [];
  server.finishRequest = (...args) =>
    new Promise((resolve, reject) => {
      const next = () => (queue.shift(), queue[0]?.());
      queue.push(() => Promise.resolve(finish(...args)).then(resolve, reject).then(next));
      if (queue.length === 1) queue[0]();
    });
  return queue;
}

/** Reports that it has started, and waits for the server's word or for its signal. */
export class Obedient extends BaseRequestHandler<string | DatagramRequest> {
  override async handle() {
    await Promise.race([this.server.call("started"), aborted(this.signal)]);
    if (this.signal.aborted) throw this.signal.reason;
    if (typeof this.request !== "string") await this.request[1].sendto("done", this.clientAddress);
  }
}

/** Gives `server` the method `started`. Each handler that calls it adds a way to release it. */
function gate(server: object) {
  const releases: (() => void)[] = [];
  Object.assign(server, { started: () => new Promise<void>((resolve) => releases.push(resolve)) });
  return releases;
}

testEach(named(["Async", "Threading"], ["UDP"]), "a queued datagram times out", async (name) => {
  await using s = serve(name, Obedient, { requestTimeout: 3600 });
  const [queue, releases] = [queueHandlers(s.server as never), gate(s.server)];
  using client = datagramClient(s.address);
  await client.send("short");
  await until(() => releases.length === 1);
  s.server.requestTimeout = 1;
  await client.send("waits for its signal");
  await until(() => queue.length === 2);
  s.server.requestTimeout = 3600;
  releases[0]();
  assertInstanceOf(await s.firstError(), Deno.errors.TimedOut);
  await until(() => queue.length === 0);
  Object.assign(s.server, { started() {} });
  assertEquals([await client.receive(), await client.ask("third")], ["done", "done"]);
});

class Jobs extends BaseServer<string, null> {
  errors: unknown[] = [];
  closed = 0;
  jobs = new TransformStream<string, string>({}, {}, { highWaterMark: 9 });
  #reader = this.jobs.readable.getReader();
  #writer = this.jobs.writable.getWriter();

  add = (job: string) => this.#writer.write(job);
  override async getRequest(): Promise<[string, null]> {
    return [(await this.#reader.read()).value!, null];
  }
  override handleError(job: string, _: null, error: unknown) {
    this.errors.push(`${job} ${(error as Error).name}`);
  }
  override closeRequest() {
    this.closed++;
  }
}

for (const Server of [AsyncMixIn(Jobs), ThreadingMixIn(Jobs)]) {
  for (const jobs of [["a", "b", "c"], ["a", "a", "a"]]) {
    Deno.test(`${Server.name}: each of the queued jobs ${jobs} has its own deadline`, async () => {
      await using server = new Server(null, Obedient as never, { logger: recordingLogger() });
      const [queue, releases] = [queueHandlers(server as never), gate(server)];
      server.serveForever();
      // The second job times out in the queue, so that only the third may follow the first.
      for (const [i, seconds] of [3600, 0.05, 3600].entries()) {
        server.requestTimeout = seconds;
        server.add(jobs[i]);
        await until(() => queue.length === i + 1);
      }
      await until(() => server.closed === 1 && releases.length === 1);
      releases[0]();
      await until(() => releases.length === 2);
      releases[1]();
      await until(() => server.closed === 3);
      assertEquals([server.errors, queue.length], [[`${jobs[1]} TimedOut`], 0]);
    });
  }
}

Deno.test("equal jobs that a hook reorders by awaiting keep their own deadlines", async () => {
  await using server = new (AsyncMixIn(Jobs))(null, Obedient as never, { requestTimeout: 3600 });
  const [finish, releases] = [server.finishRequest.bind(server), gate(server)];
  const first = Promise.withResolvers<void>();
  const ends: string[] = [];
  let calls = 0;
  server.finishRequest = async (...args) => {
    const call = ++calls;
    if (call === 1) await first.promise;
    await Promise.resolve(finish(...args)).finally(() => ends.push(`call ${call}`));
  };
  server.serveForever();
  server.add("a");
  await until(() => calls === 1);
  server.requestTimeout = 0.05;
  server.add("a");
  await until(() => ends.length === 1);
  first.resolve();
  await until(() => releases.length === 2);
  releases[1]();
  await until(() => server.closed === 2);
  assertEquals([ends, server.errors], [["call 2", "call 1"], ["a TimedOut"]]);
});

export class Flood extends StreamRequestHandler {
  override async handle() {
    await this.rfile.line();
    while (true) await this.wfile.write(new Uint8Array(MiB));
  }
}

type Server = ReturnType<typeof bind>["server"];

function wrapIn(hook: "processRequest" | "finishRequest") {
  return (server: Server) => {
    const original = server[hook].bind(server);
    server[hook] = (request, from) => original(counting(request), from);
  };
}

const WRAPPINGS: Record<string, (server: Server) => void> = {
  "an array from getRequest"(server) {
    const [get, finish] = [server.getRequest.bind(server), server.finishRequest.bind(server)];
    const socketOf = (request: unknown) => (request as [StreamSocket, string])[0];
    server.getRequest = async () => {
      const [socket, from] = await get();
      return [[socket, "tenant"] as never, { ...from }];
    };
    server.finishRequest = (request, from) => finish(socketOf(request), from);
    server.closeRequest = (request) => socketOf(request).close();
  },
  "a wrapper from processRequest": wrapIn("processRequest"),
  "a wrapper from processRequest, with an address from getRequest"(server) {
    const get = server.getRequest.bind(server);
    server.getRequest = async () => {
      const [socket, from] = await get();
      return [socket, { ...from }];
    };
    wrapIn("processRequest")(server);
  },
  "a wrapper from finishRequest": wrapIn("finishRequest"),
};

for (const [kind, wrap] of Object.entries(WRAPPINGS)) {
  testEach(named(MODES), `${kind} is cut at its deadline, and may hang up`, async (name) => {
    await using s = serve(name, Flood);
    wrap(s.server);
    using leaver = await connect(s.address);
    await leaver.send("go\n");
    await leaver.conn.read(new Uint8Array(1));
    leaver.conn.close();
    await s.firstError();
    assertEquals([s.log.errors, s.log.warnings], [[], []]);

    s.server.requestTimeout = 0.3;
    using stalled = await connect(s.address);
    await stalled.send("go\n");
    await until(() => s.errors.length === 2);
    await until(() => stalled.send("a").then(() => false, () => true));
    assertEquals([s.errors[1].name, s.log.errors, s.log.warnings.length], ["TimedOut", [], 1]);
  });
}

/** Counts the calls of `closeRequest`. */
function countCloses(server: Server) {
  const [close, count] = [server.closeRequest.bind(server), { closes: 0 }];
  server.closeRequest = (request) => (count.closes++, close(request));
  return count;
}

for (const transport of ["TCP", "UDP"]) {
  testEach(named(MODES, [transport]), "a late processRequest ends nothing twice", async (name) => {
    await using s = serve(name, echoFor(name), { requestTimeout: 0.01 });
    const [process, count] = [s.server.processRequest.bind(s.server), countCloses(s.server)];
    let [handlers, over] = [0, false];
    s.server.finishRequest = () => void handlers++;
    s.server.processRequest = async (...args) => {
      await until(() => count.closes > 0);
      await Promise.resolve(process(...args)).finally(() => over = true);
    };
    using client = transport === "TCP" ? await connect(s.address) : datagramClient(s.address);
    await client.send("a").catch(() => {});
    await until(() => over);
    await s.server.serverClose();
    assertEquals([s.errors.length, count.closes, handlers, s.log.errors], [1, 1, 0, []]);
  });
}

testEach(named(MODES), "a request whose hook throws after super is closed once", async (name) => {
  await using s = serve(name, Echo);
  const [process, count] = [s.server.processRequest.bind(s.server), countCloses(s.server)];
  s.server.finishRequest = () =>
    name === "TCPServer" ? undefined : Promise.reject("of the handler");
  s.server.processRequest = async (request, from) => {
    await process(counting(request), from);
    await until(() => count.closes > 0);
    throw "of the hook";
  };
  await exchange(s.address);
  await until(() => s.log.errors.join().includes("of the hook"));
  await s.server.serverClose();
  assertEquals([s.errors.length, count.closes], [1, 1]);
  assertEquals(s.log.errors.length, name === "TCPServer" ? 1 : 2);
});

export class Patient extends StreamRequestHandler {
  override async handle() {
    await aborted(this.signal);
    await this.server.call("report", this.signal.reason.name);
  }
}

const DETOURS: Record<string, (finish: Server["finishRequest"]) => Server["finishRequest"]> = {
  "a new request and address": (finish) => (request, from) =>
    finish(counting(request), { ...from }),
  "another socket": (finish) => (_, from) => finish(socketpair()[0], from),
};

for (const [kind, detour] of Object.entries(DETOURS)) {
  Deno.test(`the signal aborts at the deadline when finishRequest passes on ${kind}`, async () => {
    await using s = serve("AsyncTCPServer", Patient, { requestTimeout: 0.05 });
    const reported = new Promise((report) => Object.assign(s.server, { report }));
    s.server.finishRequest = detour(s.server.finishRequest.bind(s.server));
    using _client = await connect(s.address);
    assertEquals(await reported, "TimedOut");
  });
}

Deno.test("a wrapper keeps its deadline in the server that it is handed to", async () => {
  await using front = serve("AsyncTCPServer", Echo, { requestTimeout: 0.05 });
  await using back = bind("TCPServer", Patient);
  const reported = new Promise((report) => Object.assign(back.server, { report }));
  const get = front.server.getRequest.bind(front.server);
  front.server.getRequest = async () => {
    const [socket, from] = await get();
    return [counting(socket), from];
  };
  front.server.processRequest = (...args) => back.server.processRequest(...args);
  using _client = await connect(front.address);
  assertEquals(await reported, "TimedOut");
});

testEach(named(CONCURRENT), "a request that the program keeps gets a new clock", async (name) => {
  await using s = serve(name, Echo, { requestTimeout: 0.01 });
  const process = s.server.processRequest.bind(s.server);
  const kept: Parameters<typeof process>[] = [];
  s.server.processRequest = (...args) => void kept.push(args);
  using first = await connect(s.address);
  using second = await connect(s.address);
  await until(() => kept.length === 2);
  process(counting(kept[1][0]), kept[1][1]);
  assertEquals(await second.rest(), "");
  await s.firstError();
  s.server.requestTimeout = 3600;
  process(...kept[0]);
  assertEquals([await first.ask("a"), s.errors.length], ["a", 1]);
  await first.conn.closeWrite();
});

Deno.test("a hang-up in getRequest is logged and paced, unless it is the client's", async () => {
  await using s = serve("AsyncTCPServer", Echo);
  const get = s.server.getRequest.bind(s.server);
  s.server.getRequest = async () => {
    const taken = await get();
    await taken[0].recv(1);
    await taken[0].recv(1);
    return taken;
  };
  await reset(s.address, "a");
  assertEquals([await exchange(s.address, "abc"), s.log.errors, s.log.warnings], ["c", [], []]);

  const [own, gone] = socketpair();
  gone.close();
  const times: number[] = [];
  s.server.getRequest = () => (times.push(performance.now()), own.sendall("a").then(get));
  using _client = await connect(s.address);
  await until(() => times.length > 5);
  assert(times[5] - times[0] >= 5 + 10 + 20 + 40 + 80);
  assertMatch([...s.log.errors, ...s.log.warnings].join("|"), /^[^|]*other end is closed[^|]*$/);
});

Deno.test("a job that the program kept does not take the record of the job in a hook", async () => {
  await using server = new (AsyncMixIn(Jobs))(null, Obedient as never, { requestTimeout: 3600 });
  const [process, releases] = [server.processRequest.bind(server), gate(server)];
  const held: string[] = [];
  const room = Promise.withResolvers<void>();
  server.processRequest = (job) => held.push(job) === 1 ? undefined : room.promise;
  server.serveForever();
  server.add("kept");
  await until(() => held.length === 1);
  server.requestTimeout = 0.05;
  server.add("held");
  await until(() => held.length === 2);
  server.requestTimeout = 3600;
  process("kept", null);
  await until(() => server.errors.length > 0);
  room.resolve();
  releases[0]();
  await until(() => server.closed === 2);
  assertEquals(server.errors, ["held TimedOut"]);
});

Deno.test("handleError can serve a job that timed out, here or in another server", async () => {
  await using hasty = new Jobs(null, Obedient as never, { requestTimeout: 0.01 });
  const served: unknown[] = [];
  class Fallback extends BaseRequestHandler<string> {
    override async handle() {
      await sleep(0.001);
      served.push([this.request, this.server === hasty as unknown || !this.signal.aborted]);
    }
  }
  await using patient = new Jobs(null, Fallback as never);
  gate(hasty);
  hasty.handleError = async (job) => {
    await runHandler(new Fallback(job, null as never, hasty as never));
    await patient.processRequest(job, null);
  };
  hasty.serveForever();
  hasty.add("a");
  await until(() => hasty.closed === 1);
  assertEquals(served, [["a", true], ["a", true]]);
});

Deno.test("a timed-out request whose handler never ends is not kept in memory", async () => {
  const source = `
    const jobs = [];
    class Server extends S.AsyncMixIn(S.BaseServer) {
      getRequest() {
        const job = {};
        return jobs.push(new WeakRef(job)) > 20 ? new Promise(() => {}) : [job, null];
      }
      handleError() {}
    }
    class Handler extends S.BaseRequestHandler { handle() { return new Promise(() => {}); } }
    const server = new Server(null, Handler, { requestTimeout: 0.01 });
    server.serveForever();
    // The last few may be held by the loop's own variables.
    while (jobs.length < 20 || jobs.slice(1, 15).some((job) => job.deref())) {
      await new Promise((resolve) => setTimeout(resolve, 50));
      gc();
    }
    console.log("freed");`;
  await using program = run(source, { flags: ["--v8-flags=--expose-gc"] });
  assertEquals((await program.waitFor(/freed/))[0], "freed");
});

Deno.test("a wrapper from processRequest can keep a TLS connection open", async () => {
  class Once extends StreamRequestHandler {
    override handle = async () => await this.wfile.write(await this.rfile.readline());
  }
  await using s = serve("TCPServer", Once);
  const process = s.server.processRequest.bind(s.server);
  s.server.processRequest = async (request, from) => {
    await request.startTls(TLS);
    while ((await request.peek(1)).length > 0) {
      await process(Object.assign(counting(request), { close() {} }), from);
    }
    request.close();
  };
  using client = await connectTls(s.address);
  assertEquals([await client.ask("one"), await client.ask("two")], ["one", "two"]);
  await client.conn.closeWrite();
  assertEquals([await client.rest(), s.errors], ["", []]);
});

Deno.test("a wrapper's hang-up is not logged by a server that is handed it later", async () => {
  await using front = serve("AsyncTCPServer", Echo);
  await using back = bind("AsyncTCPServer", Flood);
  const [get, kept] = [front.server.getRequest.bind(front.server), [] as unknown[]];
  front.server.getRequest = async () => {
    const [socket, from] = await get();
    return [counting(socket), from];
  };
  front.server.processRequest = (...args) => void kept.push(...args);
  using client = await connect(front.address);
  await client.send("go\n");
  await until(() => kept.length > 0);
  client.conn.close();
  back.server.processRequest(kept[0] as never, kept[1] as never);
  await back.firstError();
  assertEquals([back.log.errors, back.log.warnings], [[], []]);
});

/** Answers the job `[socket, line]`, and for "slow" waits for its signal first. */
class Answer extends BaseRequestHandler<[StreamSocket, string]> {
  override async handle() {
    const [socket, line] = this.request;
    if (line === "slow") await aborted(this.signal);
    await socket.sendall(`${line}\n`);
  }
}

/** Makes `server` pass each line of a connection to its own `processRequest`, as a job. */
function jobPerLine(server: Server) {
  const [process, close] = [server.processRequest.bind(server), server.closeRequest.bind(server)];
  server.closeRequest = (request) => Array.isArray(request) ? undefined : close(request);
  return async (socket: StreamSocket, from: Parameters<typeof process>[1]) => {
    for await (const line of makefile(socket).rfile.lines()) {
      if (line === "bad") throw new Error("a bad line");
      await process([socket, line] as never, from);
    }
  };
}

testEach(
  named(["", "Async"]),
  "a hook that throws after passing jobs on is closed",
  async (name) => {
    await using s = serve(name, Answer);
    s.server.processRequest = jobPerLine(s.server);
    using client = await connect(s.address);
    assertEquals([await client.ask("a"), await client.ask("bad")], ["a", null]);
  },
);

Deno.test("a job that times out does not cut the connection that it came from", async () => {
  await using s = serve("AsyncTCPServer", Answer, { requestTimeout: 0.2 });
  const session = jobPerLine(s.server);
  s.server.processRequest = (...args) => void session(...args);
  using client = await connect(s.address);
  assertEquals([await client.ask("slow"), await client.ask("next")], ["slow", "next"]);
});

Deno.test("the parts of a job do not take the record of an earlier job", async () => {
  await using server = new (AsyncMixIn(Jobs))(null, Obedient as never, { requestTimeout: 0.01 });
  const finish = server.finishRequest.bind(server);
  const lookup = Promise.withResolvers<void>();
  let parts = 0;
  Object.assign(server, { started: () => parts++ });
  server.finishRequest = async (job) => {
    if (job === "stuck") return await lookup.promise;
    for (const part of [1, 2, 3]) await finish(`${job} ${part}`, null);
  };
  server.serveForever();
  server.add("stuck");
  await until(() => server.closed === 1);
  server.requestTimeout = 3600;
  server.add("fresh");
  await until(() => server.closed === 2);
  assertEquals([parts, server.errors], [3, ["stuck TimedOut"]]);
});

Deno.test("a connection keeps its deadline when a queue hands it to another server", async () => {
  await using front = serve("AsyncTCPServer", Echo, { requestTimeout: 1 });
  await using back = bind("TCPServer", Patient);
  const reported = new Promise((report) => Object.assign(back.server, { report }));
  const queue: (() => void)[] = [];
  front.server.finishRequest = (...args) =>
    new Promise((resolve) => queue.push(() => resolve(back.server.finishRequest(...args))));
  front.server.serviceActions = () => queue.shift()?.();
  using _client = await connect(front.address);
  assertEquals(await reported, "TimedOut");
});

Deno.test("a requestTimeout that processRequest turns on or off applies at once", async () => {
  await using s = serve("AsyncTCPServer", Echo);
  const [process, timeouts] = [s.server.processRequest.bind(s.server), [0.05, null, 0.05]];
  s.server.processRequest = (...args) => {
    s.server.requestTimeout = timeouts.shift()!;
    return process(...args);
  };
  using guest = await connect(s.address);
  assertEquals(await guest.rest(), "");
  using operator = await connect(s.address);
  using later = await connect(s.address);
  assertEquals([await later.rest(), await operator.ask("a")], ["", "a"]);
  await operator.conn.closeWrite();
});

Deno.test("a getRequest that throws for each client that left holds up no other", async () => {
  await using s = serve("AsyncTCPServer", Echo);
  const get = s.server.getRequest.bind(s.server);
  s.server.getRequest = async () => {
    const taken = await get();
    if ((await taken[0].peek(1)).length === 0) throw new Deno.errors.UnexpectedEof("no preamble");
    return taken;
  };
  // With a back-off after each of these, the last client would wait for longer than `until` does.
  for (let i = 0; i < 100; i++) (await connect(s.address)).conn.close();
  let reply: string | undefined;
  exchange(s.address, "a").then((text) => reply = text);
  await until(() => reply);
  assertEquals([reply, s.log.errors.length], ["a", 1]);
});

Deno.test("one address object for several clients does not link a wrapper to another", async () => {
  await using s = serve("AsyncTCPServer", Echo);
  const [get, process] = [
    s.server.getRequest.bind(s.server),
    s.server.processRequest.bind(s.server),
  ];
  const [address, kept] = [{ ...s.address }, [] as StreamSocket[]];
  s.server.getRequest = async () => [(await get())[0], address];
  s.server.processRequest = (request) => void kept.push(request);
  using first = await connect(s.address);
  using second = await connect(s.address);
  await until(() => kept.length === 2);
  const ofSecond = await kept[1].recv(1, { signal: AbortSignal.timeout(1) }).catch((e) => e);
  s.server.handleError(counting(kept[0]) as never, address as never, ofSecond);
  assertEquals([s.log.errors.length, s.log.warnings.length], [1, 0]);
  s.server.requestTimeout = 0.01;
  process(counting(kept[0]), address);
  assertEquals(await first.rest(), "");
  await kept[1].sendall("still open\n");
  assertEquals(await second.line(), "still open");
});

for (const Server of [Jobs, AsyncMixIn(Jobs)]) {
  Deno.test(`${Server.name}: a batch that fails is closed as well as its item`, async () => {
    await using server = new Server(null, Obedient as never);
    const [process, releases] = [server.processRequest.bind(server), gate(server)];
    Object.assign(server, Server === Jobs && { started() {} });
    server.processRequest = async () => {
      await process("item", null);
      throw new RangeError("a bad second item");
    };
    server.serveForever();
    server.add("batch");
    await until(() => server.errors.length > 0);
    for (const release of releases) release();
    await server.serverClose();
    assertEquals([server.errors[0], server.closed], ["batch RangeError", 2]);
  });
}

Deno.test("a channel that times out does not cut the connection that carries it", async () => {
  await using s = serve("AsyncTCPServer", Echo, { requestTimeout: 0.05 });
  const process = s.server.processRequest.bind(s.server);
  const kept: Parameters<typeof process>[] = [];
  s.server.processRequest = (...args) => void kept.push(args);
  using client = await connect(s.address);
  await until(() => kept.length > 0);
  process(counting(socketpair()[0]), kept[0][1]);
  await s.firstError();
  await kept[0][0].sendall("still open\n");
  assertEquals(await client.line(), "still open");
});

Deno.test("a batch and its item are both closed when they time out", async () => {
  await using server = new (AsyncMixIn(Jobs))(null, Obedient as never, { requestTimeout: 0.05 });
  const process = server.processRequest.bind(server);
  gate(server);
  server.processRequest = () => new Promise(() => process("item", null));
  server.serveForever();
  server.add("batch");
  await until(() => server.closed === 2);
  assertEquals(server.errors.sort(), ["batch TimedOut", "item TimedOut"]);
});

export class Channel extends StreamRequestHandler {
  override async handle() {
    await this.wfile.write("ready\n");
    if (await this.rfile.line() === "abort") this.request.abort();
  }
}

testEach(named(CONCURRENT), "a channel does not share its connection's state", async (name) => {
  await using s = serve(name, Channel);
  const [process, count] = [s.server.processRequest.bind(s.server), countCloses(s.server)];
  const [near, far] = socketpair();
  s.server.processRequest = async (request, from) => {
    request.settimeout(0);
    process(counting(far), from);
    await makefile(near).rfile.line();
    await sleep(0.05);
    request.settimeout(null);
    await near.sendall("abort\n");
    await until(() => count.closes > 0);
    await request.sendall("still open\n");
    request.close();
  };
  assertEquals([await exchange(s.address), s.errors], ["still open\n", []]);
});

Deno.test("a hook that throws has its first channel closed too", async () => {
  await using s = serve("AsyncTCPServer", Echo);
  const process = s.server.processRequest.bind(s.server);
  const [near, far] = socketpair();
  s.server.processRequest = (_, from) => {
    process(counting(far), from);
    throw new Error("a bad frame");
  };
  await exchange(s.address);
  await near.closeWrite();
  assertEquals((await near.recv(1)).length, 0);
});

Deno.test("a hook that times out has its first channel closed too", async () => {
  class Stuck extends BaseRequestHandler {
    override handle = () => new Promise<void>(() => {});
  }
  await using s = serve("AsyncTCPServer", Stuck, { requestTimeout: 0.05 });
  const [process, count] = [s.server.processRequest.bind(s.server), countCloses(s.server)];
  s.server.processRequest = async (request, from) => {
    process(counting(socketpair()[0]), from);
    await request.recv(1);
  };
  using _client = await connect(s.address);
  await until(() => count.closes === 2);
  assertEquals([s.errors.length, s.log.errors], [1, []]);
});

Deno.test("a job that fails to close leaves its connection to the hook", async () => {
  await using s = serve("TCPServer", Answer);
  s.server.processRequest = jobPerLine(s.server);
  const close = s.server.closeRequest;
  s.server.closeRequest = () => (s.server.closeRequest = close, Promise.reject("no receipt"));
  assertEquals(await exchange(s.address, "a\nb\n"), "a\nb\n");
  assertMatch(s.log.errors.join("|"), /^Error in shutdownRequest[^|]*no receipt"$/);
});

/** Makes `processRequest` store each request, and pass a wrapper around it on from a timer. */
function wrapLater(server: Server) {
  const process = server.processRequest.bind(server);
  server.processRequest = (request, from) => void setTimeout(process, 0, counting(request), from);
}

Deno.test("a stored wrapper's write after its timeout is not logged as a bug", async () => {
  const [closed, ended] = [Promise.withResolvers<void>(), Promise.withResolvers<void>()];
  class Late extends StreamRequestHandler {
    override handle = () => closed.promise.then(() => this.request.sendall("late"));
    override finish = () => this.request.sendall("later").finally(ended.resolve);
  }
  await using s = serve("AsyncTCPServer", Late, { requestTimeout: 0.01 });
  wrapLater(s.server);
  using client = await connect(s.address);
  await client.rest();
  closed.resolve();
  await ended.promise;
  await s.server.serverClose();
  assertEquals([s.errors.length, s.log.errors], [1, []]);
});

testEach(named(CONCURRENT), "a wrapper that is passed on too late is closed", async (name) => {
  await using s = serve(name, Echo, { requestTimeout: 0.01 });
  const [process, count] = [s.server.processRequest.bind(s.server), countCloses(s.server)];
  let freed = 0;
  s.server.processRequest = async (request, from) => {
    await until(() => count.closes > 0);
    await process({ ...counting(request), close: () => void freed++ }, from);
  };
  using _client = await connect(s.address);
  await until(() => freed > 0);
  await s.server.serverClose();
  assertEquals([freed, s.errors.length, s.log.errors], [1, 1, []]);
});

Deno.test("a stored wrapper's handler has its own BadResource logged after a timeout", async () => {
  const closed = Promise.withResolvers<void>();
  class Late extends StreamRequestHandler {
    override handle = () =>
      closed.promise.then(() => Promise.reject(new Deno.errors.BadResource("of a file")));
  }
  await using s = serve("AsyncTCPServer", Late, { requestTimeout: 0.01 });
  wrapLater(s.server);
  using client = await connect(s.address);
  await client.rest();
  closed.resolve();
  await until(() => s.log.errors.length > 0);
  assertMatch(s.log.errors[0], /timed out:\s+BadResource: of a file/);
});

testEach(named(CONCURRENT), "the deadline cuts a client behind a socketpair", async (name) => {
  await using s = serve(name, Flood, { requestTimeout: 0.2 });
  const process = s.server.processRequest.bind(s.server);
  let ended: PromiseSettledResult<unknown>[] = [];
  s.server.processRequest = (request, from) => {
    const [outer, inner] = socketpair();
    outer.sendall("start\n");
    Promise.allSettled([request.recv(1), outer.readable.pipeTo(request.writable)])
      .then((results) => ended = results);
    return process(inner, from);
  };
  using _client = await connect(s.address);
  await until(() => ended.length > 0 && s.errors.length > 0);
  assertInstanceOf((ended[0] as PromiseRejectedResult).reason, Deno.errors.TimedOut);
  await s.server.serverClose();
  assertEquals([s.errors.length, s.log.warnings.length, s.log.errors], [1, 1, []]);
});

testEach(named(MODES), "a copy from a socketpair that times out is reported", async (name) => {
  await using s = serve(name, Echo, { requestTimeout: 1 });
  const process = s.server.processRequest.bind(s.server);
  const closed: unknown[] = [];
  s.server.finishRequest = () => {};
  s.server.closeRequest = (request) => (closed.push(request), request.close());
  s.server.processRequest = async (request, from) => {
    await Promise.all([process(socketpair()[0], from), request.recv(1)]);
  };
  using _client = await connect(s.address);
  await until(() => closed.length === 2);
  assertEquals(s.errors.map(({ name }) => name), ["TimedOut"]);
});

Deno.test("a job that processRequest wraps is not taken for the job before it", async () => {
  await using server = new (AsyncMixIn(Jobs))(null, Obedient as never, { requestTimeout: 0.05 });
  const [process, finish] = [server.processRequest.bind(server), server.finishRequest.bind(server)];
  const [releases, stall] = [gate(server), Promise.withResolvers<void>()];
  let startSecond: (() => void) | undefined;
  server.processRequest = (job, from) => process({ job } as never, from);
  server.finishRequest = async (...args) => {
    if (releases.length > 0) {
      return await new Promise((resolve) => startSecond = () => resolve(finish(...args)));
    }
    // The second handler starts in the context of the first job, whose hook is still running.
    await Promise.allSettled([finish(...args), until(() => startSecond !== undefined)]);
    startSecond!();
    await stall.promise;
  };
  const reasons: unknown[] = [];
  server.RequestHandlerClass = class extends Obedient {
    override handle = () => super.handle().finally(() => reasons.push(this.signal.reason?.name));
  } as never;
  server.serveForever();
  server.add("a");
  await until(() => releases.length === 1);
  server.requestTimeout = 3600;
  server.add("b");
  await until(() => releases.length === 2);
  releases[1]();
  await until(() => reasons.length === 2);
  stall.resolve();
  assertEquals(reasons, ["TimedOut", undefined]);
});

Deno.test("a copy of a job that handleError retries keeps that job's deadline", async () => {
  await using server = new (AsyncMixIn(Jobs))(null, Obedient as never, { requestTimeout: 3600 });
  const [finish, stall] = [server.finishRequest.bind(server), Promise.withResolvers<void>()];
  let calls = 0;
  let reason: Error | undefined;
  gate(server);
  server.finishRequest = () => ++calls === 1 ? stall.promise : Promise.reject("once");
  server.handleError = async (job) => {
    await sleep(0);
    await Promise.resolve(finish({ job } as never, null)).catch((error) => reason = error);
  };
  server.serveForever();
  server.add("a");
  await until(() => calls === 1);
  server.requestTimeout = 0.05;
  server.add("b");
  await until(() => reason !== undefined).finally(stall.resolve);
  assertEquals(reason?.name, "TimedOut");
});

Deno.test("an object that is passed on for two jobs does not mix up their deadlines", async () => {
  await using server = new (AsyncMixIn(Jobs))(null, Obedient as never, { requestTimeout: 3600 });
  const [process, finish] = [server.processRequest.bind(server), server.finishRequest.bind(server)];
  const [releases, stall] = [gate(server), Promise.withResolvers<void>()];
  const command = [null, { sendto() {} }];
  let calls = 0;
  server.processRequest = (_, from) => process(command as never, from);
  server.finishRequest = async (job) => {
    if (++calls === 2) return await stall.promise;
    await until(() => calls === 2);
    await finish(job, "another address" as never);
  };
  server.serveForever();
  server.add("a");
  await until(() => calls === 1);
  server.requestTimeout = 0.05;
  server.add("b");
  await until(() => server.closed > 0);
  releases[0]?.();
  await until(() => server.closed === 2).finally(stall.resolve);
  assertEquals(server.errors.length, 1);
});
