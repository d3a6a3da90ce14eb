import { assertEquals, assertLess, assertMatch } from "@std/assert";
import { freePort, onLinux, until } from "../support/basics.ts";
import { connect, connectTls, exchange } from "../support/clients.ts";
import { EVALUATOR, run } from "../support/program.ts";
import { TLS } from "../support/tls.ts";

/** The program and its Workers read a free port from the environment. */
const ADDRESS = `["127.0.0.1", Number(Deno.env.get("PORT"))]`;
const server = (options = "", kind = "AsyncTCPServer") =>
  `new S.${kind}(${ADDRESS}, Handler, { allowReusePort: true, ${options} })`;

interface Parts {
  /** The body of `makeServer`. */
  make?: string;
  options?: string;
  /** Changes the whole source. */
  edit?: (source: string) => string;
}

function parallel(
  { make, options = "", edit = String }: Parts = {},
  more?: Parameters<typeof run>[1],
) {
  return run(
    edit(`${EVALUATOR}
    export async function makeServer() { ${make ?? `return ${server()}`} }
    if (import.meta.main) {
      const port = ${freePort()};
      Deno.env.set("PORT", port);
      const stop = new AbortController();
      Deno.addSignalListener("SIGTERM", () => stop.abort());
      const onListen = (address) => console.log(JSON.stringify(address));
      await S.serveParallel(makeServer, { workers: 2, signal: stop.signal, onListen, ${options} })
        .then(() => console.log("resolved"), (error) => console.log(String(error)));
      Deno.listen({ hostname: "127.0.0.1", port }).close();
    }`),
    more,
  );
}

type Program = ReturnType<typeof run>;
type Address = Parameters<typeof connect>[0];

/** A client that the kernel has given to this Worker. */
async function clientOf(name: string, address: Address) {
  for (let i = 0; i < 10_000; i++) {
    const client = await connect(address);
    if (await client.ask("self.name").catch(() => "") === name) return client;
    client.conn.close();
  }
  throw new Error(`No client reached ${name}`);
}

async function assertEndsWell({ ended }: Program) {
  const { code, stdout, stderr } = await ended;
  assertEquals([code, stdout.split("\n").slice(1), stderr], [0, ["resolved", ""], ""]);
}

const test = (title: string, body: () => Promise<void>) => Deno.test(title, onLinux, body);

test("each Worker has a server of its own, with its hooks and its state", async () => {
  const make = `await null; const server = ${server()}; let count = 0;
    return Object.assign(server, { verifyRequest: () => ++count, seen: () => self.name + (count > 0) })`;
  await using program = parallel({ make, options: "workers: undefined" });
  const address = await program.address();
  for (let i = 1; i <= navigator.hardwareConcurrency; i++) {
    using client = await clientOf(`Worker-${i}`, address);
    assertEquals(await client.ask(`this.server.call("seen")`), `Worker-${i}true`);
  }
  program.child.kill("SIGTERM");
  await assertEndsWell(program);
});

test("TLS and the PROXY protocol run in the Workers", async () => {
  await using secure = parallel({ make: `return ${server(`tls: ${JSON.stringify(TLS)}`)}` });
  using client = await connectTls(await secure.address());
  assertMatch((await client.ask("self.name"))!, /^Worker-/);
  await using proxied = parallel({ make: `return ${server(`proxyProtocol: ["127.0.0.1"]`)}` });
  const request = "PROXY TCP4 192.0.2.1 192.0.2.2 1 2\r\nthis.clientAddress.hostname";
  assertEquals(await exchange(await proxied.address(), request), "192.0.2.1\n");
});

test("the option module names another module", async () => {
  const other = `import * as S from "${import.meta.resolve("../../mod.ts")}"; ${EVALUATOR}
    export default function elsewhere() { return ${server()} }`;
  await using program = parallel({
    options: `module: new URL("other.ts", import.meta.url)`,
    edit: (source) =>
      `import elsewhere from "./other.ts";` + source.replace("(makeServer,", "(elsewhere,"),
  }, { files: { "app/other.ts": other } });
  assertEquals(await exchange(await program.address(), "typeof makeServer"), "undefined\n");
});

for (const way of ["the signal", "shutdown()", "the signal, without blockOnClose,"]) {
  test(`${way} closes every server, and replies under way are finished`, async () => {
    await using program = parallel({
      make: `return ${server(`blockOnClose: ${!/block/.test(way)}`)}`,
    });
    const address = await program.address();
    using one = await clientOf("Worker-1", address);
    using two = await clientOf("Worker-2", address);
    const late =
      `new Promise((r) => this.signal.aborted ? r("late") : this.signal.onabort = () => setTimeout(r, 300, "late"))`;
    if (way === "shutdown()") await one.ask("this.server.shutdown()");
    else program.child.kill("SIGTERM");
    for (const client of [one, two]) {
      await client.send(`${late}\n`);
      await client.conn.closeWrite();
      assertEquals(await client.rest(), "late\n");
    }
    await assertEndsWell(program);
  });
}

const FAILURES: Record<string, [Parts, RegExp]> = {
  "a later Worker that throws": [
    {
      make: `if (self.name === "Worker-3") throw new RangeError("no database"); return ${server()}`,
      options: "workers: 4",
    },
    /^RangeError: no database$/,
  ],
  "an onListen that throws": [
    { options: "onListen: () => Promise.reject(new URIError())" },
    /^URIError$/,
  ],
  "no allowReusePort": [
    { make: `return ${server("allowReusePort: false")}` },
    /allowReusePort: true/,
  ],
  "port 0": [
    { make: `return ${server()}`.replace(ADDRESS, `["127.0.0.1", 0]`), options: "workers: 1" },
    /port 0.*Name the port/,
  ],
  "a UDP server": [
    { make: `return new S.UDPServer(${ADDRESS}, S.DatagramRequestHandler)` },
    /only a TCP.*Threading/,
  ],
  "a UDP server with allowReusePort": [
    {
      make:
        `return new S.UDPServer(${ADDRESS}, S.DatagramRequestHandler, { allowReusePort: true })`,
    },
    /only for TCP servers.*Threading/,
  ],
  "a Unix server": [
    { make: `return new S.UnixStreamServer("s", Handler)` },
    /only a TCP.*Threading/,
  ],
  "a Threading server": [{ make: `return ${server("", "ThreadingTCPServer")}` }, /AsyncTCPServer/],
  "a server that is not bound": [
    { make: `return ${server("bindAndActivate: false")}` },
    /not bound/,
  ],
  "no server": [{ make: server() }, /must return a server, not undefined/],
  "a function that is not exported": [
    { edit: (source) => source.replace("export async", "async") },
    /Write `export function makeServer`/,
  ],
  "a call on import": [
    { edit: (source) => `if (!import.meta.main) await S.serveParallel(makeServer);${source}` },
    /import\.meta\.main/,
  ],
  "a system other than Linux": [
    {
      edit: (source) =>
        `Object.defineProperty(Deno, "build", { value: { os: "darwin" } });${source}`,
    },
    /^NotSupported: .*only Linux.*ThreadingTCPServer/,
  ],
  "no Workers": [{ options: "workers: 0" }, /^RangeError: Cannot use 0 as workers/],
  "a path for a module": [{ options: `module: "./main.ts"` }, /as module: .*import\.meta\.url/],
};

for (const [mistake, [parts, cause]] of Object.entries(FAILURES)) {
  test(`${mistake} is the one error, and leaves nothing open`, async () => {
    await using program = parallel(parts);
    const { code, stdout, stderr } = await program.ended;
    assertMatch(stdout.trim(), cause);
    if (mistake !== "no server") assertEquals([code, stderr], [0, ""]);
  });
}

test("without --unstable-net, the error names the flag", async () => {
  await using program = parallel({}, { flags: ["-A"] });
  assertMatch((await program.ended).stdout, /^NotSupported: .*--unstable-net/);
});

for (
  const death of [
    "Deno.exit()",
    "self.close()",
    "setTimeout(() => nonsense)",
    "void Promise.reject(new Error())",
  ]
) {
  test(`a Worker that dies of ${death} is logged and replaced, and no other client notices`, async () => {
    await using program = parallel();
    const address = await program.address();
    using bystander = await clientOf("Worker-1", address);
    using victim = await clientOf("Worker-2", address);
    await victim.send(`globalThis.old = true; ${death}\n`);
    await victim.rest().catch(() => "");
    using later = await clientOf("Worker-2", address);
    assertEquals([await later.ask("globalThis.old"), await bystander.ask("1 + 1")], [
      "undefined",
      "2",
    ]);
    assertEquals(program.output.stderr.match(/^Lost .*/gm), ["Lost Worker-2:"]);
  });
}

test("a Worker that cannot be replaced is tried ever less often, and logged once", async () => {
  const make =
    `if (Deno.env.get("BROKEN")) throw console.log("try", Date.now()), new Error("no database");
    return ${server()}`;
  await using program = parallel({ make });
  const address = await program.address();
  using bystander = await clientOf("Worker-1", address);
  using victim = await clientOf("Worker-2", address);
  await victim.send(`Deno.env.set("BROKEN", "1"), Deno.exit()\n`);
  await program.waitFor(/(try \d+\n){8}/);
  const times = program.output.stdout.match(/(?<=try )\d+/g)!.map(Number);
  assertLess(600, times[7] - times[6]);
  await bystander.ask(`Deno.env.delete("BROKEN")`);
  await until(async () => await exchange(address, "self.name") === "Worker-2\n");
  assertEquals(program.output.stderr.match(/^Cannot replace .*/gm)?.length, 1);
});

test("a Worker that is stuck, or never starts, does not hold up stopping for good", async () => {
  await using stuck = parallel({ make: `return ${server("closeTimeout: 0")}` });
  await using slow = parallel({
    make: `console.log("starting"); await new Promise(() => setInterval(() => {}, 1000))`,
  });
  // Blocking is the same as an endless loop to the main thread, and leaves the cores free.
  const block =
    `console.log("blocked"); Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0)`;
  await using early = parallel({ make: `${server()}; ${block}` });
  using client = await connect(await stuck.address());
  await client.send(`${block}\n`);
  const all = [stuck, early, slow];
  await Promise.all(all.map((program) => program.waitFor(/blocked|starting/)));
  for (const { child } of all) child.kill("SIGTERM");
  await Promise.all(all.map((program) => program.waitFor(/resolved/)));
  for (const { output } of [stuck, early]) {
    await until(() => output.stderr);
    assertMatch(output.stderr, /^Worker-\d did not stop in time.*Deno\.exit\(\).*\n/);
  }
  assertEquals(slow.output.stderr, "");
});

test("a shutdown() while another Worker is still starting is no failure", async () => {
  const make = `if (self.name === "Worker-2") await new Promise(() => setInterval(() => {}, 1000));
    const server = ${server()};
    setTimeout(() => server.shutdown(), 500);
    return server`;
  await using program = parallel({ make });
  assertEquals(await program.ended, { code: 0, stdout: "resolved\n", stderr: "" });
});

test("with a signal that has already aborted, no server is made", async () => {
  await using program = parallel({
    make: `throw new Error("made")`,
    options: "signal: AbortSignal.abort()",
  });
  const { code, stdout, stderr } = await program.ended;
  assertEquals([code, stdout, stderr], [0, "resolved\n", ""]);
});
