/** Python's `smtplib` and `openssl s_client` against the SMTP example, and so against `startTls`. */
import { assertEquals, assertMatch, assertNotEquals } from "@std/assert";
import { type Mail, Smtp } from "../../examples/smtp_sink.ts";
import { tempFolder, until } from "../support/basics.ts";
import { classNamed, MODES, named, serve, testEach } from "../support/servers.ts";
import { certificate, certificatePath, TLS } from "../support/tls.ts";
import { attempt, lineFrom, startExample } from "./programs.ts";

const SERVER_CERT = "tests/support/localhost.crt";
const MAIL = { from: "a@example.com", to: ["b@example.com"], text: "Subject: hi\r\n\r\n.dot\r\n" };

const SMTPLIB = `
import smtplib, ssl, sys
port, *client = sys.argv[1:]
context = ssl.create_default_context(cafile="${SERVER_CERT}")
if client:
    context.load_cert_chain(*client)
with smtplib.SMTP("127.0.0.1", int(port), local_hostname="test") as smtp:
    smtp.starttls(context=context)
    smtp.sendmail("a@example.com", ["b@example.com"], "Subject: hi\\n\\n.dot\\n")`;

function sClient(port: number, flags: string[]) {
  const input = "EHLO test\nMAIL FROM:<a@example.com>\nRCPT TO:<b@example.com>\nDATA\n" +
    "Subject: hi\n\n..dot\n.\nQUIT\n";
  const usual = [
    "-starttls",
    "smtp",
    "-crlf",
    "-quiet",
    "-verify_return_error",
    "-CAfile",
    SERVER_CERT,
  ];
  return attempt(["openssl", "s_client", "-connect", `127.0.0.1:${port}`, ...usual, ...flags], {
    input,
  });
}

function identity(name: string) {
  return ["-cert", certificatePath(name), "-cert_chain", certificatePath("intermediate")];
}

const CLIENTS: Record<string, (port: number, name?: string) => ReturnType<typeof attempt>> = {
  smtplib: (port, name) =>
    attempt(["python3", "-c", SMTPLIB, port, ...name ? [certificatePath(name)] : []]),
  openssl: (port, name) => sClient(port, name ? identity(name) : []),
};

function sink(name: string) {
  const state = { ca: undefined as string | undefined, mails: [] as Mail[] };
  class Sink extends classNamed(name) {
    tlsOptions = () => ({ ...TLS, ca: state.ca && certificate(state.ca).cert });
    deliver = (mail: Mail) => state.mails.push(mail);
  }
  return { ...serve(Sink, Smtp), state };
}

for (const [program, send] of Object.entries(CLIENTS)) {
  testEach(
    named(MODES),
    `${program} delivers, unless it lacks a certificate that is asked for`,
    async (name) => {
      await using s = sink(name);
      const open = await send(s.address.port);
      s.state.ca = "authority";
      const known = await send(s.address.port, "client");
      assertEquals([open.code, known.code], [0, 0], open.stderr + known.stderr);
      assertEquals([s.state.mails, s.errors], [[MAIL, MAIL], []]);
      for (const [i, which] of [undefined, "self_signed", "expired"].entries()) {
        const { code, stdout } = await send(s.address.port, which);
        if (program === "smtplib") assertNotEquals(code, 0);
        await until(() => s.errors.length > i);
        assertEquals([stdout.includes("250 OK"), s.log.warnings.length], [false, i + 1]);
        assertMatch(s.log.warnings[i], /Cannot start TLS: .*certificate/);
      }
      assertEquals([s.state.mails.length, s.log.errors], [2, []]);
    },
  );
}

for (const version of ["-tls1_2", "-tls1_3"]) {
  Deno.test(`a session resumes with ${version} only under a ca that vouches for it`, async () => {
    await using s = sink("AsyncTCPServer");
    using folder = tempFolder();
    const visit = (...flags: string[]) => sClient(s.address.port, [version, ...flags]);
    for (const name of ["client", "chained"]) {
      s.state.mails = [];
      s.state.ca = "authority";
      await visit(...identity(name), "-sess_out", `${folder.path}/session`);
      // With no certificate given, only the session can let it in.
      await visit("-sess_in", `${folder.path}/session`);
      assertEquals(s.state.mails, [MAIL, MAIL], s.log.warnings.join());
      s.state.ca = "other_authority";
      await visit("-sess_in", `${folder.path}/session`);
      assertEquals(s.state.mails.length, 2);
    }
    await until(() => s.log.warnings.length === 2);
    for (const line of s.log.warnings) assertMatch(line, /not from a trusted issuer/);
  });
}

Deno.test("the example runs as its comment says, and prints the message", async () => {
  await using example = await startExample("smtp_sink", [
    SERVER_CERT,
    "tests/support/localhost.key",
  ]);
  assertEquals((await CLIENTS.smtplib(example.port)).stderr, "");
  assertEquals(JSON.parse((await lineFrom(example, /^\{.*/))[0]), MAIL);
});
