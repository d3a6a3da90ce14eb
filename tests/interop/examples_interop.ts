/** The forwarder and the DNS responder, with the programs that people would point at them. */
import { assert, assertEquals, assertMatch } from "@std/assert";
import { StreamRequestHandler } from "../../mod.ts";
import { serve } from "../support/servers.ts";
import { TLS } from "../support/tls.ts";
import { outputOf, startExample } from "./programs.ts";

const TEXT = Array.from({ length: 300_000 }, (_, i) => `line ${i}\n`).join("");

Deno.test("curl fetches through the forwarder", async () => {
  await using web = Deno.serve(
    { hostname: "127.0.0.1", port: 0, onListen() {} },
    () => new Response(TEXT),
  );
  await using example = await startExample("port_forwarder", [`${web.addr.port}`]);
  const url = `http://127.0.0.1:${example.port}/`;
  assert(await outputOf(["curl", "-sS", "--noproxy", "*", url, url]) === TEXT + TEXT);
  assertEquals(example.stderr.items, []);
});

class Late extends StreamRequestHandler {
  override handle = async () => await this.wfile.write(await this.rfile.read());
}

Deno.test("nc -N gets the whole of a reply that starts only when its input has ended", async () => {
  await using target = serve("TCPServer", Late);
  await using example = await startExample("port_forwarder", [`${target.address.port}`]);
  assert(await outputOf(["nc", "-N", "127.0.0.1", example.port], { input: TEXT }) === TEXT);
  assertEquals(example.stderr.items, []);
});

Deno.test("nc -N gets that from a TLS server too", async () => {
  await using target = serve("TCPServer", Late, { tls: TLS });
  const args = [`${target.address.port}`, "127.0.0.1", "tls"];
  await using example = await startExample("port_forwarder", args, {
    DENO_CERT: "tests/support/localhost.crt",
  });
  assert(await outputOf(["nc", "-N", "127.0.0.1", example.port], { input: TEXT }) === TEXT);
  assertEquals(example.stderr.items, []);
});

for (const transport of ["+notcp", "+tcp"]) {
  Deno.test(`dig ${transport} is answered by the DNS example`, async () => {
    await using example = await startExample("dns_responder");
    const dig = (...words: string[]) =>
      outputOf(["dig", "@127.0.0.1", "-p", example.port, transport, "+keepopen", ...words]);
    assertEquals(await dig("+short", "Printer.test", "wiki.test"), "192.0.2.7\n192.0.2.8\n");
    assertMatch(await dig("other.test"), /status: NXDOMAIN/);
    assertMatch(await dig("wiki.test", "AAAA"), /status: NOERROR[^]*ANSWER: 0/);
    assertEquals(example.stderr.items, []);
  });
}
