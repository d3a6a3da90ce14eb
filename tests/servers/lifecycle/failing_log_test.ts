import { assertEquals, assertMatch } from "@std/assert";
import { StreamRequestHandler } from "../../../mod.ts";
import { onLinux } from "../../support/basics.ts";
import { connect, exchange } from "../../support/clients.ts";
import { EVALUATOR, run, serving } from "../../support/program.ts";
import { MODES, named, serve } from "../../support/servers.ts";

/** Each leaves a line for the log: from the server, with a stack, and from a stray read. */
const TROUBLE = [
  "this.request.settimeout(0.01)",
  "nonsense",
  `this.request.settimeout(0.01), void this.request.peek(1).then(() => {})`,
];

for (const name of named(MODES)) {
  Deno.test(`${name}: it serves on while the log's disk is full`, onLinux, async () => {
    const wrapper = ["sh", "-c", 'exec "$@" 2>/dev/full', "sh"];
    await using program = run(EVALUATOR + serving(name), { wrapper });
    const address = await program.address();
    for (const line of TROUBLE) {
      using client = await connect(address);
      await client.send(`${line}\n`);
      await client.rest();
    }
    assertEquals(await exchange(address, "1 + 1"), "2\n");
  });
}

Deno.test("a logger that rejects gives way to the console", async () => {
  const logger = `S.BaseServer.logger = { warn() {}, error: () => Promise.reject(new Error()) };`;
  await using program = run(logger + EVALUATOR + serving("TCPServer"));
  await exchange(await program.address(), "nonsense");
  assertEquals(await exchange(await program.address(), "1 + 1"), "2\n");
  program.child.kill("SIGINT");
  assertMatch((await program.ended).stderr, /^Error in a request .*\n.*nonsense is not defined/);
});

Deno.test("an error that cannot be shown is logged as that", async () => {
  class Obscure extends StreamRequestHandler {
    override handle() {
      throw { [Symbol.for("Deno.customInspect")]: () => JSON.parse("") };
    }
  }
  await using s = serve("AsyncTCPServer", Obscure);
  await exchange(s.address);
  assertMatch(s.log.errors.join(), /^Error in a request .*\n.*cannot be shown$/);
});
