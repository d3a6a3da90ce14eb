/** What has to work wherever the package is installed, each with the least that it needs. */
import { assert, assertEquals, assertNotEquals } from "@std/assert";
import config from "../../deno.json" with { type: "json" };
import { Process } from "../heartbeat/harness.ts";
import { attempt, ENV, lineFrom, outputOf } from "../interop/programs.ts";
import { freePort } from "../support/basics.ts";
import { datagramClient, exchange } from "../support/clients.ts";
import { scratchFolder } from "./copies.ts";

export interface Installation {
  /** The user's own folder. */
  cwd: string;
  /** How the user's programs name the package. */
  specifier: string;
  /** How `deno run` names it. */
  runAs: string;
  jsrUrl: string;
}

/** A server whose handler says where it runs, and which then closes in good order. */
const program = (specifier: string, server: string) => `
  import { ${server}, StreamRequestHandler } from "${specifier}";

  export class Where extends StreamRequestHandler {
    override async handle(): Promise<void> {
      const text = new TextDecoder().decode(await this.rfile.read());
      const thread = "WorkerGlobalScope" in globalThis ? self.name : "main";
      await this.wfile.write(JSON.stringify({ text, thread, pid: Deno.pid }));
      await this.server.shutdown();
    }
  }

  if (import.meta.main) {
    await using server = new ${server}(["127.0.0.1", 0], Where);
    console.log(JSON.stringify(server.serverAddress));
    await server.serveForever();
  }`;

/** A datagram server that echoes three datagrams, and says which path they took. */
const datagramProgram = (specifier: string, server: string) => `
  import { DatagramRequestHandler, ${server} } from "${specifier}";

  export class Echo extends DatagramRequestHandler {
    override handle = () => this.wfile.write(this.packet);
  }

  if (import.meta.main) {
    await using server = new ${server}(["127.0.0.1", 0], Echo);
    console.log(JSON.stringify({ ...server.serverAddress, native: server.socket.native }));
    for (let i = 0; i < 3; i++) await server.handleRequest();
  }`;

/** Two Workers on the port in its argument. The first request stops both. */
const parallelProgram = (specifier: string) => `
  import { AsyncTCPServer, serveParallel } from "${specifier}";
  import { Where } from "./main.ts";

  export function makeServer(): AsyncTCPServer {
    return new AsyncTCPServer(["127.0.0.1", Number(Deno.args[0])], Where, { allowReusePort: true });
  }

  if (import.meta.main) {
    const onListen = (address: object) => console.log(JSON.stringify(address));
    await serveParallel(makeServer, { workers: 2, onListen });
  }`;

/** Each marked line has to be an error, which it would not be if a type had decayed to `any`. */
const typedProgram = (specifier: string) => `
  import { ForkingTCPServer, StreamRequestHandler, ThreadingUDPServer } from "${specifier}";
  import { sendBeat } from "${specifier}/heartbeat";
  import "${specifier}/heartbeat/client";
  import "${specifier}/heartbeat/server";

  class Handler extends StreamRequestHandler {
    override async handle(): Promise<void> {
      await this.wfile.write(this.clientAddress.hostname);
      // @ts-expect-error
      await this.wfile.write(1);
      // @ts-expect-error
      await this.request.recv("1");
    }
  }
  await using server = new ForkingTCPServer(["localhost", 0], Handler, { maxChildren: 2 });
  await Deno.connect(server.serverAddress);
  // @ts-expect-error
  server.activeChildren.has("1");
  // @ts-expect-error
  new ThreadingUDPServer(["localhost", 0], Handler);
  await sendBeat("localhost", { name: "web-1" });
  // @ts-expect-error
  await sendBeat("localhost", { name: 1 });`;

export async function tryAsAUser(t: Deno.TestContext, installation: Installation) {
  const { cwd, specifier, runAs } = installation;
  const temp = scratchFolder();
  // With a cache of its own, the user has nothing that the checkout has fetched.
  const env = { ...ENV, TMPDIR: temp, DENO_DIR: scratchFolder(), JSR_URL: installation.jsrUrl };
  const run = (...args: string[]) => [Deno.execPath(), "run", "-q", "--no-prompt", ...args];
  const LOOPBACK = "--allow-net=127.0.0.1";

  const permissions = {
    TCPServer: [LOOPBACK],
    AsyncTCPServer: [LOOPBACK],
    ThreadingTCPServer: [LOOPBACK, "--allow-read=main.ts"],
    ForkingTCPServer: [
      "--allow-net",
      `--allow-read=${temp}`,
      `--allow-write=${temp}`,
      "--allow-run=deno",
    ],
  };
  for (const [name, flags] of Object.entries(permissions)) {
    await t.step(`${name} serves, and needs each of its permissions`, async () => {
      Deno.writeTextFileSync(`${cwd}/main.ts`, program(specifier, name));
      await using server = new Process(run(...flags, "main.ts"), { cwd, env });
      const [address] = await lineFrom(server, /^\{.*/);
      const reply = await exchange(JSON.parse(address), "hello").catch(() => "");
      assertEquals([(await server.status).code, server.stderr.items], [0, []]);
      const { text, thread, pid } = JSON.parse(reply);
      assertEquals([text, thread], ["hello", name.startsWith("Threading") ? "Thread-1" : "main"]);
      assertEquals(pid !== server.child.pid, name.startsWith("Forking"));

      for (const flag of flags) {
        const others = flags.filter((other) => other !== flag);
        const { code, stderr } = await attempt(run(...others, "main.ts"), { cwd, env });
        assertNotEquals(code, 0);
        assert(stderr.includes(flag.split("=")[0]), `Without ${flag}: ${stderr}`);
      }
    });
  }

  await t.step("serveParallel serves from its Workers, and the program exits", async () => {
    Deno.writeTextFileSync(`${cwd}/parallel.ts`, parallelProgram(specifier));
    const flags = [LOOPBACK, "--unstable-net", "--allow-read=parallel.ts,main.ts"];
    await using server = new Process(run(...flags, "parallel.ts", `${freePort()}`), {
      cwd,
      env,
    });
    const [address] = await lineFrom(server, /^\{.*/);
    const { text, thread } = JSON.parse(await exchange(JSON.parse(address), "hello"));
    assertEquals([text, thread.slice(0, -1)], ["hello", "Worker-"]);
    assertEquals([(await server.status).code, server.stderr.items], [0, []]);
  });

  for (const name of ["UDPServer", "ThreadingUDPServer"]) {
    for (const ffi of [[], ["--allow-ffi"]]) {
      await t.step(`${name} serves ${ffi.length > 0 ? "with" : "without"} FFI`, async () => {
        Deno.writeTextFileSync(`${cwd}/udp.ts`, datagramProgram(specifier, name));
        const flags = ["--allow-net", "--unstable-net", "--allow-read=udp.ts", ...ffi];
        await using server = new Process(run(...flags, "udp.ts"), { cwd, env });
        const { native, ...address } = JSON.parse((await lineFrom(server, /^\{.*/))[0]);
        assertEquals(native, ffi.length > 0 && Deno.build.os === "linux");
        using client = datagramClient(address);
        for (const text of "abc") await client.send(text);
        const replies = [await client.receive(), await client.receive(), await client.receive()];
        assertEquals(replies.sort(), [..."abc"]);
        assertEquals([(await server.status).code, server.stderr.items], [0, []]);
      });
    }
  }

  const [monitor, client] = ["server", "client"].map((name) => `${runAs}/heartbeat/${name}`);
  for (const threads of [[], ["--threads", "2"]]) {
    const where = threads.length > 0 ? "in Workers" : "on the event loop";
    await t.step(`the monitor hears the client ${where}, then misses it`, async () => {
      const flags = [LOOPBACK, "--unstable-net"];
      const settings = ["--host", "127.0.0.1", "--port", "0", "--timeout", "0.2", ...threads];
      await using server = new Process(run(...flags, monitor, ...settings), { cwd, env });
      const [address] = await lineFrom(server, /127\.0\.0\.1:\d+/);
      // The client's own socket is bound to any address.
      const beat = run(`${LOOPBACK},0.0.0.0:0`, client, address, "--once", "--name=web-1");
      await outputOf(beat, { cwd, env });
      await lineFrom(server, /web-1.* is new/);
      await lineFrom(server, /web-1.* is down/);
      assertEquals([await server.stop(), server.stderr.items], [0, []]);
    });
  }

  await t.step("both commands give the package's version", async () => {
    for (const command of [monitor, client]) {
      assertEquals(await outputOf(run(command, "--version"), { cwd, env }), `${config.version}\n`);
    }
  });

  await t.step("the four exports have their types", async () => {
    Deno.writeTextFileSync(`${cwd}/typed.ts`, typedProgram(specifier));
    await outputOf([
      Deno.execPath(),
      "check",
      "--all",
      "typed.ts",
      "main.ts",
      "udp.ts",
      "parallel.ts",
    ], {
      cwd,
      env,
    });
  });
}
