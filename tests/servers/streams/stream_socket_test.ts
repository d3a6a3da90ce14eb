/** What a handler can do with its connection, on every stream server and over every kind of link. */

import { assert, assertEquals, assertInstanceOf, assertLess, assertMatch } from "@std/assert";
import { StreamRequestHandler } from "../../../mod.ts";
import { decode, digest, MiB, pattern, sleep, until } from "../../support/basics.ts";
import { type Client, connect, connectTls } from "../../support/clients.ts";
import { classNamed, MODES, serve } from "../../support/servers.ts";
import { TLS } from "../../support/tls.ts";
import { counting } from "../../support/wrapper.ts";

type Served = ReturnType<typeof serve>;

interface Scene {
  /** Runs where the handler does. What it gives, the client's side gets from `result()`. */
  handler(handler: StreamRequestHandler): Promise<unknown>;
  client(client: Client, result: () => Promise<unknown>, s: Served): Promise<void>;
  /** The one line that it leaves in the log. Otherwise it must leave none. */
  warning?: RegExp;
}

const outcome = (read: Promise<unknown>) =>
  read.then((value) => value instanceof Uint8Array ? decode(value) : value, (error) => error.name);

const soon = () => ({ signal: AbortSignal.timeout(5) });

/** Writes until the client's not reading has filled everything on the way. */
async function clog({ request }: StreamRequestHandler) {
  const writes = [];
  for (let i = 0; i < 48; i++) writes.push(outcome(request.sendall(new Uint8Array(MiB))));
  await sleep(0.02);
  return writes;
}

const SCENES: Record<string, Scene> = {
  "framed reads take exactly their frames": {
    handler: async ({ rfile, request }) => [
      await outcome(rfile.readexactly(3)),
      await outcome(rfile.readexactly(0)),
      await outcome(rfile.readuntil("\r\n\r\n")),
      await outcome(request.recv(1)),
      await outcome(rfile.readuntil(Uint8Array.of(0))),
      await rfile.line(),
      await rfile.line(),
      await outcome(rfile.readexactly(5)),
      await outcome(rfile.readuntil("!")),
      await rfile.line(),
      await rfile.line(),
    ],
    async client(client, result) {
      for (const piece of ["ab", "cd\r\n\r", "\r\n\r", "\nxé\0hi\r\n", "\nrest"]) {
        await client.send(piece);
        await sleep(0.002);
      }
      await client.conn.closeWrite();
      const frames = ["abc", "", "d\r\n\r\r\n\r\n", "x", "é\0", "hi", ""];
      assertEquals(await result(), [...frames, "UnexpectedEof", "UnexpectedEof", "rest", null]);
    },
  },
  "a frame that is cut short is the client's fault": {
    handler: ({ rfile }) => rfile.readexactly(5),
    async client(client, _, s) {
      await client.send("abc");
      await client.conn.closeWrite();
      assertInstanceOf(await s.firstError(), Deno.errors.UnexpectedEof);
    },
    warning: /Cannot read 5 bytes: input ended after 3 bytes$/,
  },
  "a length over maxReadSize is refused before any of it comes": {
    handler: ({ rfile }) => rfile.readexactly(2 ** 32),
    client: async (_, __, s) => assertInstanceOf(await s.firstError(), RangeError),
    warning: /4294967296 bytes is longer than maxReadSize/,
  },
  "a separator that never comes is refused at maxReadSize": {
    handler: ({ rfile }) => rfile.readuntil("aab"),
    async client(client, _, s) {
      await client.send("a".repeat(100_001));
      assertInstanceOf(await s.firstError(), RangeError);
    },
    warning: /the input before "aab" is longer than maxReadSize, 100000 bytes$/,
  },
  "every kind of read can be aborted, and loses nothing": {
    async handler({ rfile, request, wfile }) {
      const idle = [await outcome(request.recv(1, soon())), await outcome(request.peek(1, soon()))];
      await wfile.write("go\n");
      await request.peek(1);
      const partial = [
        await outcome(rfile.read(soon())),
        await outcome(rfile.read(9, soon())),
        await outcome(rfile.readline(soon())),
        await outcome(rfile.readline(9, soon())),
        await outcome(rfile.readexactly(9, soon())),
        await outcome(rfile.readuntil("\n", soon())),
        await outcome(rfile.line(soon())),
        await outcome(rfile.lines(soon()).next()),
      ];
      const buffered = await outcome(rfile.read(1, { signal: AbortSignal.abort() }));
      await wfile.write("go\n");
      return [...new Set([...idle, ...partial]), buffered, await rfile.line()];
    },
    async client(client, result) {
      await client.line();
      await client.send("half");
      await client.line();
      await client.send(" and half\n");
      assertEquals(await result(), ["TimeoutError", "AbortError", "half and half"]);
    },
  },
  "peek loses a race at no cost, and shows that the client has left": {
    async handler({ rfile, request, wfile }) {
      for (let i = 0; i < 3; i++) await Promise.race([request.peek(1), sleep(0.001)]);
      await wfile.write("go\n");
      const seen = [await outcome(request.peek(2)), await outcome(request.peek(2))];
      return [...seen, await rfile.line(), await outcome(request.peek(1))];
    },
    async client(client, result) {
      await client.line();
      await client.send("hello\n");
      await client.conn.closeWrite();
      assertEquals(await result(), ["he", "he", "hello", ""]);
    },
  },
  "input that close() cuts short never looks whole": {
    async handler({ rfile, request }) {
      const lines = rfile.lines();
      const first = (await lines.next()).value;
      const pending = [lines.next(), rfile.read(), rfile.read(99), rfile.readline()].map(outcome);
      await sleep(0.01);
      request.close();
      return [first, ...await Promise.all(pending), await outcome(rfile.line())];
    },
    async client(client, result) {
      await client.send("GET a\nDEL user:1");
      assertEquals(await result(), ["GET a", ...Array(5).fill("BadResource")]);
    },
  },
  "a handler that closes inside its loop leaves no log": {
    async handler({ rfile, request }) {
      for await (const _ of rfile.lines()) request.close();
    },
    async client(client, _, s) {
      assertEquals(await client.ask("quit"), null);
      assertInstanceOf(await s.firstError(), Deno.errors.BadResource);
    },
  },
  "a read that is left running does not end the program": {
    handler({ request }) {
      request.peek(1).then(() => {});
      request.recv(1).then(() => {});
      return Promise.resolve("left");
    },
    async client(client, result) {
      assertEquals([await result(), await client.line()], ["left", null]);
    },
  },
  "abort() drops what a client does not read, and rejects all that is pending": {
    async handler(handler) {
      const { request, rfile } = handler;
      const [writes, read] = [await clog(handler), outcome(rfile.line())];
      const before = request.bufferedAmount;
      request.abort();
      const later = [outcome(request.sendall("a")), outcome(request.recv(1))];
      const names = await Promise.all([writes.at(-1), read, ...later]);
      return [before > 8 * MiB, request.bufferedAmount, ...new Set(names)];
    },
    async client(client, result) {
      assertEquals(await result(), [true, 0, "ConnectionAborted"]);
      assertLess((await client.bytes().catch(() => [])).length, 40 * MiB);
    },
  },
  "abort() ends a close() that the client holds up": {
    async handler(handler) {
      const writes = await clog(handler);
      handler.request.close();
      handler.request.abort();
      return await writes.at(-1);
    },
    client: async (_, result) => assertEquals(await result(), "ConnectionAborted"),
  },
  "bufferedAmount counts what waits, and comes back to 0": {
    async handler({ request, rfile, wfile }) {
      await rfile.line();
      const before = request.bufferedAmount;
      const bytes = pattern(8 * MiB);
      for (let at = 0; at < bytes.length; at += 1024) wfile.write(bytes.subarray(at, at + 1024));
      const during = request.bufferedAmount;
      await wfile.flush();
      return [before, during, request.bufferedAmount];
    },
    async client(client, result) {
      await client.send("go\n");
      assertEquals(await digest(await client.bytes()), await digest(pattern(8 * MiB)));
      assertEquals(await result(), [0, 8 * MiB, 0]);
    },
  },
  "localAddress is the address that was dialled": {
    handler: ({ request }) => Promise.resolve(request.localAddress),
    client: async (_, result, s) => assertEquals(await result(), s.address),
  },
};

export class Actor extends StreamRequestHandler {
  static override maxReadSize = 100_000;

  override async handle() {
    const scene = SCENES[(await this.rfile.line())!];
    await this.wfile.write("ready\n");
    await this.server.call("report", await scene.handler(this));
  }
}

export class SecureActor extends Actor {
  override async setup() {
    await this.request.startTls(TLS);
    super.setup();
  }
}

for (const mode of MODES) {
  for (const link of ["TCP", "TLS", "STARTTLS", "Unix", "a wrapper"]) {
    const name = `${mode}${link === "Unix" ? "UnixStream" : "TCP"}Server`;
    Deno.test(`${name} over ${link}`, async (t) => {
      const results: unknown[] = [];
      let [opened, closed] = [0, 0];
      class Stage extends classNamed(name) {
        report(result: unknown) {
          results.push(result);
        }
        override async getRequest() {
          const [request, address] = await super.getRequest();
          return [link === "a wrapper" ? counting(request) : request, address] as never;
        }
        override closeRequest(request: never) {
          closed++;
          return super.closeRequest(request);
        }
      }
      await using s = serve(Stage, link === "STARTTLS" ? SecureActor : Actor, {
        ...link === "TLS" && { tls: TLS },
        ...mode === "Forking" && { maxRequestsPerChild: 100 },
      });
      const result = () => until(() => results.length > 0).then(() => results[0]);
      for (const [title, scene] of Object.entries(SCENES)) {
        await t.step(title, async () => {
          for (const list of [results, s.errors, s.log.errors, s.log.warnings]) list.length = 0;
          using client = await (link.endsWith("TLS") ? connectTls : connect)(s.address);
          opened++;
          assertEquals(await client.ask(title), "ready");
          await scene.client(client, result, s);
          await until(() => closed === opened);
          assertEquals(s.log.errors, []);
          if (scene.warning) assertMatch(s.log.warnings.shift()!, scene.warning);
          assertEquals(s.log.warnings, []);
          assert(s.errors.length <= 1);
        });
      }
    });
  }
}
