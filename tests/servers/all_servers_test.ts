/** The same handlers on all sixteen servers. */

import { assert, assertEquals, assertInstanceOf, assertMatch, assertRejects } from "@std/assert";
import {
  BaseServer,
  DatagramRequestHandler,
  StreamRequestHandler,
  TCPServer,
  UDPServer,
} from "../../mod.ts";
import { exists, until } from "../support/basics.ts";
import { connect, datagramClient, exchange } from "../support/clients.ts";
import { isDatagram } from "../support/handlers.ts";
import { bind, classNamed, MODES, named, serve, testEach } from "../support/servers.ts";

class Overdrawn extends Error {
  override name = "Overdrawn";
  balance = -5;
}

async function obey(handler: StreamRequestHandler | DatagramRequestHandler) {
  const { rfile, wfile, server } = handler;
  for await (const line of rfile.lines()) {
    if (line === "throw") throw new Overdrawn("no funds", { cause: new RangeError("below zero") });
    else if (line === "who") await wfile.write(JSON.stringify(handler.clientAddress));
    else if (line === "where") await wfile.write(JSON.stringify(server.serverAddress));
    else if (line === "count") await wfile.write(`${await server.call("count", 2)}`);
    else if (line === "stop") await server.shutdown().then(() => wfile.write("stopping"));
    else await wfile.write(`${line.toUpperCase()}\n`);
  }
}

export class Stream extends StreamRequestHandler {
  override handle = () => obey(this);
}

export class Datagram extends DatagramRequestHandler {
  override handle = () => obey(this);
}

const ALL = named(MODES, ["TCP", "UDP", "UnixStream", "UnixDatagram"]);
const handlerFor = (name: string) => isDatagram(name) ? Datagram : Stream;

testEach(ALL, "one handler body serves, sees both addresses and calls the server", async (name) => {
  class Counting extends classNamed(name) {
    total = 0;
    count(step: number) {
      return this.total += step;
    }
  }
  await using s = serve(Counting, handlerFor(name));
  assertEquals(await exchange(s.address, "grüß\r\ndich"), "GRÜSS\nDICH\n");
  assertEquals(JSON.parse(await exchange(s.address, "where")), s.address);
  assertEquals(await exchange(s.address, "count\ncount"), "24");
  const client = JSON.parse(await exchange(s.address, "who"));
  assertEquals(client.transport, s.address.transport);
  if (name.includes("UnixDatagram")) assertMatch(client.path, /client$/);
  else if (name.includes("Unix")) assertEquals(client.path, null);
  else assertEquals(client.hostname, "127.0.0.1");
  assertEquals([s.log.errors, s.log.warnings], [[], []]);
});

testEach(ALL, "a handler's error reaches handleError whole, and serving goes on", async (name) => {
  await using s = serve(name, handlerFor(name));
  using client = isDatagram(name) ? datagramClient(s.address) : await connect(s.address);
  await client.send("throw\n");
  const error = await s.firstError();
  assertEquals([error.name, error.message], ["Overdrawn", "no funds"]);
  assertEquals(Reflect.get(error, "balance"), -5);
  assertMatch(error.stack!, /at obey \(.*all_servers_test\.ts/);
  assertInstanceOf(error.cause, RangeError);
  assertEquals(await exchange(s.address, "still here"), "STILL HERE\n");
  assertEquals(s.log.errors.length, 1);
  assertMatch(s.log.errors[0], /no funds[^]*at obey/);
});

testEach(ALL, "a handler may await shutdown(), and serving can start again", async (name) => {
  await using s = serve(name, handlerFor(name));
  assertEquals(await exchange(s.address, "stop"), "stopping");
  await s.serving;
  const reply = exchange(s.address, "again");
  const serving = s.server.serveForever();
  assertEquals(await reply, "AGAIN\n");
  await s.server.serverClose();
  await serving;
});

testEach(ALL, "hooks run on the server in CPython's order", async (name) => {
  await using s = bind(name, handlerFor(name));
  const order = ["get", "verify", "process", "finish", "shutdown", "close"];
  const calls: string[] = [];
  for (const hook of order) {
    const original = Reflect.get(s.server, `${hook}Request`).bind(s.server);
    Reflect.set(s.server, `${hook}Request`, (...args: unknown[]) => {
      calls.push(hook);
      return original(...args);
    });
  }
  await Promise.all([s.server.handleRequest(), exchange(s.address, "a")]);
  await until(() => calls.includes("close"));
  await s.server.serverClose();
  assertEquals(calls, order);
});

testEach(ALL, "a client that comes after a time-out is served by the next call", async (name) => {
  await using s = bind(name, handlerFor(name), { timeout: 0.01 });
  let timeouts = 0;
  s.server.handleTimeout = () => void timeouts++;
  await s.server.handleRequest();
  await s.server.handleRequest();
  assertEquals(timeouts, 2);
  s.server.timeout = null;
  const [reply] = await Promise.all([exchange(s.address, "late"), s.server.handleRequest()]);
  assertEquals([reply, timeouts], ["LATE\n", 2]);
});

testEach(ALL, "it closes twice without ever serving, and frees its address", async (name) => {
  await using s = bind(name, handlerFor(name));
  await Promise.all([s.server.serverClose(), s.server.serverClose()]);
  if (name.includes("Unix")) assert(!exists(Reflect.get(s.address, "path")));
  await assertRejects(() => s.server.serveForever(), Error, "the server is closed");
  await using again = new (classNamed(name))(s.address, handlerFor(name) as never);
  assertEquals(again.serverAddress, s.address);
});

testEach(ALL, "twenty servers shut down right after starting", async (name) => {
  await using stack = new AsyncDisposableStack();
  const all = Array.from({ length: 20 }, () => stack.use(serve(name, handlerFor(name))));
  await Promise.all(all.map((s) => s.server.shutdown()));
  await Promise.all(all.map((s) => s.serving));
  assertEquals(all.flatMap((s) => s.log.errors), []);
});

testEach(ALL, "it has Python's name, ancestry, family and type", async (name) => {
  await using s = bind(name, handlerFor(name));
  assertEquals(classNamed(name).name, name);
  assertInstanceOf(s.server, BaseServer);
  assertInstanceOf(s.server, TCPServer);
  assertInstanceOf(s.server, classNamed(name.replace(/^(Async|Threading|Forking)/, "")));
  assertEquals(s.server instanceof UDPServer, isDatagram(name));
  assertEquals(s.server.addressFamily, name.includes("Unix") ? "unix" : "inet");
  assertEquals(s.server.socketType, isDatagram(name) ? "datagram" : "stream");
  assertEquals(s.server.timeout, name.startsWith("Forking") ? 300 : null);
  assertEquals(s.server.RequestHandlerClass.name, handlerFor(name).name);
});
