/** A server's effects stay within that server, and a request's within that request. */

import { AsyncLocalStorage } from "node:async_hooks";
import { assertEquals, assertMatch } from "@std/assert";
import {
  AsyncMixIn,
  BaseRequestHandler,
  BaseServer,
  ForkingMixIn,
  StreamRequestHandler,
  ThreadingMixIn,
} from "../../../mod.ts";
import { isRunning, sleep, until } from "../../support/basics.ts";
import { exchange } from "../../support/clients.ts";
import { run, serving } from "../../support/program.ts";
import { MODES, named, recordingLogger, serve, testEach } from "../../support/servers.ts";

/** A program with a `server` that has answered one request, and a peer `silent` that never will. */
const afterOneRequest = (name: string, rest: string) => `
  export class Handler extends S.StreamRequestHandler {
    async handle() {
      await this.wfile.write(String(await eval(await this.rfile.line())));
    }
  }
  if (import.meta.main) {
    const silent = Deno.listen({ hostname: "127.0.0.1", port: 0 });
    const server = new S.${name}(["127.0.0.1", 0], Handler, { closeTimeout: 0.2 });
    const ask = async (code, { serverAddress } = server) => {
      using client = await S.createConnection(serverAddress);
      await client.sendall(code + "\\n");
      return await new Response(client.readable).text();
    };
    server.serveForever();
    await ask("1");
    ${rest}
  }`;

for (const state of ["closed", "still serving"]) {
  testEach(
    named(MODES),
    `a read of the program's own fails it, with the server ${state}`,
    async (name) => {
      await using program = run(afterOneRequest(
        name,
        `
      ${state === "closed" ? "await server.serverClose();" : ""}
      await (await S.createConnection(silent.addr, { timeout: 0.2 })).recv(1);`,
      ));
      await until(() => program.output.stderr);
      assertMatch(program.output.stderr, /^error: Uncaught .*TimedOut: Cannot read/);
      assertEquals((await program.ended).code, 1);
    },
  );
}

testEach(
  named(MODES),
  "a read that a handler leaves on a connection of its own ends nothing",
  async (name) => {
    await using program = run(afterOneRequest(
      name,
      `
    console.log(await ask(\`S.createConnection(\${JSON.stringify(silent.addr)}).then((other) => {
      other.settimeout(0.01);
      other.recv(1).finally(() => other.close());
      return new Promise((resolve) => setTimeout(resolve, 100, "alive"));
    })\`.replaceAll("\\n", "")));
    await server.serverClose();`,
    ));
    const { code, stdout, stderr } = await program.ended;
    assertEquals([code, stdout], [0, "alive\n"]);
    assertMatch(stderr, /^Nothing awaited this: Cannot read: timed out/);
  },
);

Deno.test("nor does it end a second server, once its own has closed", async () => {
  await using program = run(afterOneRequest(
    "AsyncTCPServer",
    `
    await using second = new S.TCPServer(["127.0.0.1", 0], Handler);
    second.serveForever();
    await ask("[globalThis.left] = S.socketpair(), void left.recv(1)");
    await server.serverClose();
    left.abort();
    console.log(await ask("2", second));`,
  ));
  assertEquals(await program.ended, { code: 0, stdout: "2\n", stderr: "" });
});

Deno.test("an import reads only the command line, and adds no listener or global", async () => {
  const spy = `
    for (const [owner, name] of [[globalThis, "addEventListener"], [Deno, "addSignalListener"]]) {
      owner[name] = () => console.log(name);
    }
    const count = () => Reflect.ownKeys(globalThis).length, before = count() + 1;
    globalThis.added = () => count() - before;`;
  // TypeScript drops an import that nothing uses.
  await using program = run("void S; console.log(added());", {
    files: { "spy.js": spy },
    flags: ["-A", "--preload", "./spy.js"],
    wrapper: ["env", "DENO_AUDIT_PERMISSIONS=audit.log"],
  });
  assertEquals(await program.ended, { code: 0, stdout: "0\n", stderr: "" });
  const audit = Deno.readTextFileSync(`${program.folder}/audit.log`);
  assertEquals(new Set(audit.match(/(?<="value":).*(?=})/g)), new Set(['"/proc/self/cmdline"']));
});

const LATER_SERVER = `
  await using later = new S.AsyncTCPServer(["127.0.0.1", 0], Handler);
  later.serveForever();
  for (let i = 0; i < 300; i++) await ask("1", later);
  console.log("served");`;

testEach(named(MODES), "it closes while the global timers are replaced by fakes", async (name) => {
  await using program = run(afterOneRequest(
    name,
    `
    using idle = await Deno.connect(server.serverAddress);
    await new Promise((resolve) => setTimeout(resolve, 50));
    const real = { setTimeout, setImmediate, clearTimeout, performance };
    const lost = () => 0;
    Object.assign(globalThis, { setTimeout: lost, setImmediate: lost, clearTimeout: lost });
    globalThis.performance = { now: lost };
    await server.serverClose();
    Object.assign(globalThis, real);
    ${LATER_SERVER}`,
  ));
  await program.waitFor(/served/);
  assertEquals((await program.ended).code, 0);
});

testEach(
  named(MODES),
  "callbacks that node:test's fake timers lose harm nothing later",
  async (name) => {
    await using program = run(
      `import { mock } from "node:test";` + afterOneRequest(
        name,
        `
    const [first, second] = [await S.createConnection(silent.addr), await S.createConnection(silent.addr)];
    first.settimeout(3600);
    first.recv(1).catch(() => {});
    mock.timers.enable();
    first.close();
    server.serverClose();
    await new Deno.Command(Deno.execPath(), { args: ["--version"] }).output();
    mock.timers.reset();
    ${LATER_SERVER}
    await new Promise((resolve) => setTimeout(resolve, 2000));
    second.close();`,
      ),
    );
    await program.waitFor(/served/);
    // Both connections wait for a peer that never closes, so only a timer lets the program end.
    // The read's timer, which the fakes would not clear, must not hold it up.
    await until(() => !isRunning(program.child.pid));
  },
);

testEach(named(MODES), "a signal that is first read after the end holds nothing", async (name) => {
  const source = `
    const refs = [];
    export class Handler extends S.StreamRequestHandler {
      async handle() {
        if (await this.rfile.line() === "count") {
          await new Promise((resolve) => setTimeout(resolve, 50));
          gc();
          return await this.wfile.write(refs.length + " " + refs.filter((ref) => ref.deref()).length);
        }
        refs.push(new WeakRef(this));
        setTimeout(() => this.signal.addEventListener("abort", () => this));
      }
    }`;
  const options = {
    Threading: { maxThreads: 1 },
    Forking: { maxRequestsPerChild: 999, maxChildren: 1 },
  };
  await using program = run(
    source + serving(name, Reflect.get(options, name.replace("TCPServer", ""))),
    {
      flags: ["-A", "--v8-flags=--expose-gc"],
    },
  );
  const address = await program.address();
  for (let i = 0; i < 30; i++) await exchange(address, "\n");
  assertEquals(await exchange(address, "count\n"), "30 0");
});

const storage = new AsyncLocalStorage<string>();

export class Forgetful extends StreamRequestHandler {
  override async handle() {
    const found = storage.getStore();
    storage.enterWith("another client's");
    await this.wfile.write(String(found));
  }
}

testEach(named(MODES), "each request starts with a clean AsyncLocalStorage", async (name) => {
  await using s = serve(name, Forgetful, /Forking/.test(name) && { maxRequestsPerChild: 9 } || {});
  for (let i = 0; i < 4; i++) assertEquals(await exchange(s.address), "undefined");
});

/** Serves the job "wash" each time that `add` is called, and keeps what its handlers report. */
class Laundry extends BaseServer<string, null> {
  reports: unknown[] = [];
  #jobs = new TransformStream<string, string>({}, {}, { highWaterMark: 9 });
  #reader = this.#jobs.readable.getReader();
  #writer = this.#jobs.writable.getWriter();

  add = () => this.#writer.write("wash");
  report(value: unknown) {
    return this.reports.push(value);
  }
  override async getRequest(): Promise<[string, null]> {
    return [(await this.#reader.read()).value!, null];
  }
  override async finishRequest(job: string, from: null) {
    await sleep(0.001);
    await super.finishRequest(job, from);
  }
}

export class Wash extends BaseRequestHandler<string> {
  override async handle() {
    const place = await this.server.call<number>("report", "started");
    await new Promise((resolve) => this.signal.onabort = resolve);
    await this.server.call("report", `${place} ${this.signal.reason.name}`);
  }
}

const LAUNDRIES = {
  plain: Laundry,
  Async: AsyncMixIn(Laundry),
  Threading: ThreadingMixIn(Laundry),
  Forking: ForkingMixIn(Laundry),
} as unknown as Record<string, typeof Laundry>;

testEach(
  Object.keys(LAUNDRIES),
  "a deadline does not reach another server's equal request",
  async (mode) => {
    const logger = recordingLogger();
    await using hasty = new Laundry(null, Wash, { logger, requestTimeout: 2 });
    await using patient = new LAUNDRIES[mode](null, Wash, { logger });
    for (const server of [hasty, patient]) {
      server.serveForever();
      server.add();
      await until(() => server.reports.length > 0);
    }
    await until(() => logger.warnings.length > 0);
    await patient.serverClose();
    assertEquals([hasty.reports[1], patient.reports[1]], ["1 TimedOut", "1 AbortError"]);
  },
);

testEach(
  Object.keys(LAUNDRIES).slice(1),
  "nor an equal request of the same server",
  async (mode) => {
    const logger = recordingLogger();
    await using server = new LAUNDRIES[mode](null, Wash, { logger, requestTimeout: 3600 });
    server.serveForever();
    server.add();
    await until(() => server.reports.length > 0);
    server.requestTimeout = 0.2;
    server.add();
    server.add();
    await until(() => logger.warnings.length === 2);
    await server.serverClose();
    assertEquals(server.reports.filter((report) => /^1 /.test(String(report))), ["1 AbortError"]);
  },
);

Deno.test("a socket that the program accepts by hand is its own, to fail with", async () => {
  await using program = run(afterOneRequest(
    "AsyncTCPServer",
    `
    const { socket } = new S.TCPServer(["127.0.0.1", 0], Handler);
    const [[request]] = await Promise.all([socket.accept(), Deno.connect(socket.addr)]);
    request.settimeout(0.01);
    await request.recv(1);`,
  ));
  await until(() => program.output.stderr);
  assertMatch(program.output.stderr, /^error: Uncaught .*TimedOut: Cannot read/);
});

Deno.test("a handler's own connection is excused also when the main program makes it fail", async () => {
  await using program = run(afterOneRequest(
    "AsyncTCPServer",
    `
    await ask("[globalThis.left] = S.socketpair(), void left.readable.getReader().read()");
    left.abort();
    console.log(await ask("2"));
    await server.serverClose();`,
  ));
  const { code, stdout } = await program.ended;
  assertEquals([code, stdout], [0, "2\n"]);
});

testEach(named(MODES), "a read that a called method leaves running ends nothing", async (name) => {
  await using program = run(afterOneRequest(
    name,
    `
    server.watch = () => {
      const [left] = S.socketpair();
      left.recv(1).then(() => {});
      left.close();
    };
    await ask("this.server.call('watch')");
    console.log(await ask("2"));
    await server.serverClose();`,
  ));
  assertEquals(await program.ended, { code: 0, stdout: "2\n", stderr: "" });
});

Deno.test("no more than 10,000 timed-out requests are kept for hooks that never return", async () => {
  await using program = run(
    `const requests = [];
    const allEnded = Promise.withResolvers();
    let ended = 0;
    class Stuck extends S.AsyncMixIn(S.BaseServer) {
      finishRequest(request) {
        requests.push(new WeakRef(request));
        return new Promise(() => {});
      }
      handleError() {}
      closeRequest() {
        if (++ended === 10_100) allEnded.resolve();
      }
    }
    const server = new Stuck(null, S.BaseRequestHandler, { requestTimeout: 0.001 });
    for (let i = 0; i < 10_100; i++) server.processRequest({}, i);
    await allEnded.promise;
    await new Promise((resolve) => setTimeout(resolve));
    gc();
    console.log(requests.length, requests.filter((request) => request.deref()).length);
    await server.serverClose();`,
    { flags: ["-A", "--v8-flags=--expose-gc"] },
  );
  const { stdout, stderr } = await program.ended;
  assertEquals([stdout, stderr], ["10100 10000\n", ""]);
});
