/** The commands and the handler of `docs/tls.md`, with curl as the client. */

import { assertEquals, assertMatch, assertNotEquals } from "@std/assert";
import { createConnection } from "../../mod.ts";
import { blocksOf } from "../docs/pages.ts";
import { until } from "../support/basics.ts";
import { run, serving } from "../support/program.ts";
import { attempt, outputOf } from "./programs.ts";

const BUNDLE = "/etc/ssl/certs/ca-certificates.crt";

Deno.test("the manual's certificates let a member in, whatever else is in ca", async (t) => {
  const [commands] = blocksOf("tls.md", "Making certificates");
  const [handler] = blocksOf("tls.md", "`startTls`");
  await using program = run(`${handler}; const Handler = Members; ${serving("AsyncTCPServer")}`);
  const { port } = await program.address();
  const cwd = program.folder;
  const shell = (script: string) => outputOf(["bash", "-ec", script], { cwd });
  const read = (name: string) => Deno.readTextFileSync(`${cwd}/${name}`);
  const curl = (...flags: string[]) =>
    attempt(["curl", "-sS", "--cacert", "root.pem", ...flags, `gophers://localhost:${port}`], {
      cwd,
    });
  await shell(`${commands}
    cp ca.pem root.pem
    openssl verify -x509_strict -CAfile ca.pem -purpose sslclient alice.pem`);

  const files = {
    "the CA alone": "cat root.pem",
    "OpenSSL's description": "openssl x509 -in root.pem -text",
    "trust settings": "openssl x509 -in root.pem -addtrust clientAuth -setalias members",
    "58 public roots": `awk '/BEGIN/ { n++ } n <= 58' ${BUNDLE} | cat - root.pem`,
    "Debian's bundle": `cat ${BUNDLE} root.pem`,
  };
  for (const [name, command] of Object.entries(files)) {
    await t.step(name, async () => {
      await shell(`${command} >ca.pem`);
      const { stdout, stderr } = await curl("--cert", "alice.pem", "--key", "alice.key");
      assertEquals(stdout, "Welcome, CN=alice\n", stderr);
      const tls = { ca: read("root.pem"), cert: read("alice.pem"), key: read("alice.key") };
      using socket = await createConnection(["localhost", port], { tls, timeout: 60 });
      assertEquals(await new Response(socket.readable).text(), "Welcome, CN=alice\n");
    });
  }

  assertNotEquals((await curl("--tls-max", "1.2")).code, 0);
  assertEquals((await curl()).stdout, "");
  await until(() => program.output.stderr.split("\n").length > 2);
  assertMatch(program.output.stderr, /^(Dropped a request .* sent no certificate.*\n){2}$/);
});
