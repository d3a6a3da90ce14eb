import { assertEquals, assertMatch } from "@std/assert";
import { StreamRequestHandler } from "../../../mod.ts";
import { until } from "../../support/basics.ts";
import { connect, exchange } from "../../support/clients.ts";
import { Echo } from "../../support/handlers.ts";
import { EVALUATOR, run, serving } from "../../support/program.ts";
import { serve, testEach } from "../../support/servers.ts";

const DEATHS: Record<string, () => void> = {
  "Deno.exit": () => Deno.exit(3),
  "self.close": () => self.close(),
  "an error in a timer": () =>
    setTimeout(() => {
      throw new Error("boom");
    }),
  "an unhandled rejection": () => void Promise.reject(new Error("boom")),
};

export class Named extends StreamRequestHandler {
  override async handle() {
    for await (const line of this.rfile.lines()) {
      if (line in DEATHS) DEATHS[line]();
      else await this.wfile.write(`${self.name}\n`);
    }
  }
}

Deno.test("a request goes to an idle Worker, a new one, or the least busy", async () => {
  await using s = serve("ThreadingTCPServer", Named, { maxThreads: 3 });
  for (let i = 0; i < 3; i++) assertEquals(await exchange(s.address, "?"), "Thread-1\n");
  using stack = new DisposableStack();
  const names = [];
  for (let i = 0; i < 6; i++) names.push(await stack.use(await connect(s.address)).ask("?"));
  assertEquals(names, [1, 2, 3, 1, 2, 3].map((n) => `Thread-${n}`));
});

testEach(Object.keys(DEATHS), "a Worker's death fails only its own requests", async (death) => {
  await using s = serve("ThreadingTCPServer", Named, { maxThreads: 2 });
  using doomed = await connect(s.address);
  using other = await connect(s.address);
  using neighbour = await connect(s.address);
  await Promise.all([doomed, other, neighbour].map((client) => client.ask("?")));
  assertEquals([await doomed.ask(death), await neighbour.line()], [null, null]);
  assertEquals(s.errors.length, 2);
  assertMatch(s.errors[0].stack!, death.startsWith("an") ? /boom[^]*threading_test/ : /Thread-1/);
  assertEquals(await other.ask("?"), "Thread-2");
  assertEquals(await exchange(s.address, "?"), "Thread-3\n");
});

Deno.test("a Worker that dies between requests is logged", async () => {
  await using program = run(EVALUATOR + serving("ThreadingTCPServer"));
  const address = await program.address();
  await exchange(
    address,
    `setInterval(() => Deno.stat("die").then(() => Deno.exit(), () => 0), 5)`,
  );
  await Deno.writeTextFile(`${program.folder}/die`, "");
  await until(() => program.output.stderr.includes("Lost Thread-1 between requests"));
  assertEquals(await exchange(address, "self.name"), "Thread-2\n");
});

Deno.test("without read permission, the one error names the flag", async () => {
  await using program = run(EVALUATOR + serving("ThreadingTCPServer"), { flags: ["-N"] });
  const { code, stderr } = await program.ended;
  assertEquals([code, stderr.match(/^error: /gm)?.length], [1, 1], stderr);
  assertMatch(stderr, /Cannot run Handler in Thread-1: .*--allow-read/);
});

Deno.test("a Worker in an endless loop holds up neither closing nor Deno.exit()", async () => {
  const source = EVALUATOR + serving("ThreadingTCPServer", { closeTimeout: 0.05 });
  await using program = run(`${source} if (import.meta.main) Deno.exit();`);
  using client = await connect(await program.address());
  await client.ask(`this.wfile.write("spinning\\n").then(() => { while (true); })`);
  program.child.kill("SIGINT");
  assertEquals((await program.ended).code, 0);
});

Deno.test("requests fail while RequestHandlerClass is not the one that a Worker loaded", async () => {
  await using s = serve("ThreadingTCPServer", Named, { maxThreads: 1 });
  assertEquals(await exchange(s.address, "?"), "Thread-1\n");
  s.server.RequestHandlerClass = Echo;
  assertEquals(await exchange(s.address), "");
  assertMatch(String(await s.firstError()), /^TypeError: Cannot change RequestHandlerClass: /);
  s.server.RequestHandlerClass = Named;
  assertEquals(await exchange(s.address, "?"), "Thread-1\n");
});

export class Nagling extends Named {
  static override disableNagleAlgorithm = false;
}

Deno.test("disableNagleAlgorithm in a Worker decides TCP_NODELAY on the server's socket", async () => {
  for (const Handler of [Named, Nagling]) {
    await using s = serve("ThreadingTCPServer", Handler);
    using client = await connect(s.address);
    const prototype = Object.getPrototypeOf(client.conn);
    const { setNoDelay } = prototype;
    let noDelay = false;
    prototype.setNoDelay = (value: boolean) => noDelay = value;
    try {
      for (let i = 0; i < 3; i++) assertEquals(await client.ask("?"), "Thread-1");
    } finally {
      prototype.setNoDelay = setNoDelay;
    }
    assertEquals(noDelay, Handler.disableNagleAlgorithm);
  }
});

export class Impatient extends StreamRequestHandler {
  override async handle() {
    const calls = Array.from({ length: 65_537 }, () => this.server.call("one"));
    const refusal = await calls.pop()!.catch(String);
    const answered = (await Promise.all(calls)).length;
    await this.wfile.write(JSON.stringify([answered, refusal, await this.server.call("one")]));
  }
}

Deno.test("a call is refused while 65,536 are waiting, and those are still answered", async () => {
  await using s = serve("ThreadingTCPServer", Impatient);
  Object.assign(s.server, { one: () => 1 });
  assertEquals(JSON.parse(await exchange(s.address)), [
    65_536,
    "RangeError: Cannot call the server: 65536 calls are waiting. Await each",
    1,
  ]);
});
