/** `openssl s_client` against the `tls` setting. */
import { assertEquals, assertMatch, assertNotEquals } from "@std/assert";
import { StreamRequestHandler } from "../../mod.ts";
import { MODES, named, serve, testEach } from "../support/servers.ts";
import { TLS } from "../support/tls.ts";
import { attempt } from "./programs.ts";

export class ShoutOnce extends StreamRequestHandler {
  static module = import.meta.url;

  override async handle() {
    await this.wfile.write(new TextDecoder().decode(await this.rfile.readline()).toUpperCase());
  }
}

const TRUSTING = ["-CAfile", "tests/support/localhost.crt", "-verify_hostname", "localhost"];

/** With `-quiet` it reads until the server closes, and fails unless that is announced in TLS. */
function sClient(port: number, flags: string[], input?: string) {
  const connect = ["-connect", `127.0.0.1:${port}`, "-quiet", "-verify_return_error"];
  return attempt(["openssl", "s_client", ...connect, ...flags], { input });
}

for (const version of ["1.2", "1.3"]) {
  const title = `openssl verifies the server, and gets a reply and a clean end in TLS ${version}`;
  testEach(named(MODES), title, async (name) => {
    await using secure = serve(name, ShoutOnce, { tls: TLS });
    const flags = [...TRUSTING, `-tls${version.replace(".", "_")}`];
    const { code, stdout, stderr } = await sClient(secure.address.port, flags, "hello\n");
    assertEquals([code, stdout], [0, "HELLO\n"], stderr);
    assertEquals(secure.errors, []);
  });
}

testEach(named(MODES), "openssl is served after another rejects the certificate", async (name) => {
  await using secure = serve(name, ShoutOnce, { tls: TLS });
  const distrusting = await sClient(secure.address.port, []);
  assertNotEquals(distrusting.code, 0);
  assertMatch(distrusting.stderr, /self.signed certificate/);
  await secure.firstError();
  assertEquals((await sClient(secure.address.port, TRUSTING, "next\n")).stdout, "NEXT\n");
  assertEquals(secure.log.errors, []);
});
