import { assertEquals, assertThrows } from "@std/assert";
import { BaseServer, remote, StreamRequestHandler, type ThreadingTCPServer } from "../../mod.ts";
import { exchange } from "../support/clients.ts";
import { classNamed, MODES, named, serve, testEach } from "../support/servers.ts";

interface Counter extends ThreadingTCPServer {
  total: number;
  add(amount: number): number;
  fail(): Promise<never>;
}

export class Visit extends StreamRequestHandler {
  override async handle() {
    const counter = await Promise.resolve(remote<Counter>(this.server));
    const total: number = await counter.add(2);
    await this.wfile.write(`${total} ${await counter.fail().catch(({ name }) => name)}`);
  }
}

testEach(named(MODES), "remote() runs the server's methods", async (name) => {
  class Server extends classNamed(name) {
    total = 0;
    add(amount: number) {
      return this.total += amount;
    }
    fail = () => Promise.reject(new RangeError());
  }
  await using s = serve(Server, Visit);
  assertEquals([await exchange(s.address), await exchange(s.address)], [
    "2 RangeError",
    "4 RangeError",
  ]);
});

// `deno test` type-checks this file, and fails on a marked line that is no error.
Deno.test("a wrong name, argument or result is a type error", async () => {
  await using server = new BaseServer(null, Visit as never);
  const counter = remote<Counter>(server);
  // @ts-expect-error: there is no such method.
  const missing = await counter.nope().catch(String);
  assertEquals(missing, 'TypeError: Cannot call "nope": BaseServer has no such method');
  void (async () => {
    // @ts-expect-error: the argument is a number.
    await counter.add("1");
    // @ts-expect-error: there is one argument.
    await counter.add(1, 2);
    // @ts-expect-error: the result is a number.
    const _text: string = await counter.add(1);
    // @ts-expect-error: a field cannot be reached.
    counter.total;
  });
  assertThrows(() => remote(BaseServer as never), TypeError, "pass this.server");
});

Deno.test("what the language looks up by itself makes no call", async () => {
  const calls: string[] = [];
  const api = remote({ call: (name) => Promise.resolve(calls.push(name) as never) });
  const seen = [JSON.stringify({ api }), `${api}`, api + "", [api].toLocaleString()];
  assertEquals(seen, ['{"api":{}}', ...Array(3).fill("[object Object]")]);
  assertEquals([await api === api, Deno.inspect(api), calls], [true, "{}", []]);
});
