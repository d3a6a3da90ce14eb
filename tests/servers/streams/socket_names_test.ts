/** Programs set properties of their own on a request, so it has no name beyond its interface's. */

import { assertEquals } from "@std/assert";
import { socketpair, StreamRequestHandler } from "../../../mod.ts";
import { connectTls, exchange } from "../../support/clients.ts";
import { MODES, named, serve, testEach } from "../../support/servers.ts";
import { TLS } from "../../support/tls.ts";

const PINNED = Deno.readTextFileSync(new URL("../../released/members.txt", import.meta.url))
  .match(/(?<=^StreamSocket: )\w+/gm);

function namesOf(value: object): string[] {
  if (value === Object.prototype) return [];
  return [...Object.getOwnPropertyNames(value), ...namesOf(Object.getPrototypeOf(value))]
    .filter((name) => name !== "constructor").sort();
}

export class Lister extends StreamRequestHandler {
  override handle() {
    return this.wfile.write(JSON.stringify([this.request, socketpair()[0]].map(namesOf)));
  }
}

testEach(named(MODES), "at run time, a socket has only the pinned names", async (name) => {
  await using s = serve(name, Lister);
  assertEquals(JSON.parse(await exchange(s.address)), [PINNED, PINNED]);
});

export class Upgrader extends StreamRequestHandler {
  override async handle() {
    await this.request.startTls(TLS);
    await this.wfile.write(`${await this.rfile.line()}\n`);
  }
}

testEach(named(MODES), "a hook's own properties on a request break nothing", async (name) => {
  await using s = serve(name, Upgrader, { requestTimeout: 3600 });
  s.server.verifyRequest = (request) =>
    Boolean(Object.assign(request, { upgrade: true, input: 1, output: 2, drain: 3, fill: 4 }));
  using client = await connectTls(s.address);
  assertEquals([await client.ask("a"), await client.rest(), s.errors], ["a", "", []]);
});
