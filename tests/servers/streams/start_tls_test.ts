import {
  assert,
  assertEquals,
  assertInstanceOf,
  assertLess,
  assertMatch,
  assertRejects,
} from "@std/assert";
import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import tls from "node:tls";
import {
  socketpair,
  type StartTlsOptions,
  StreamRequestHandler,
  type StreamSocket,
} from "../../../mod.ts";
import { digest, MiB, pattern, sleep, until } from "../../support/basics.ts";
import { Client, connect, connectTls, exchange } from "../../support/clients.ts";
import { run, serving } from "../../support/program.ts";
import { classNamed, MODES, named, serve, testEach } from "../../support/servers.ts";
import { certificate, NO_CERTIFICATE, oneRunner, TLS } from "../../support/tls.ts";
import { counting } from "../../support/wrapper.ts";

const TCP = named(MODES);

async function upgrade({ conn }: Client) {
  const options = { hostname: "localhost", caCerts: [TLS.cert] };
  return new Client(await Deno.startTls(conn as Deno.TcpConn, options));
}

/** Echoes lines, and upgrades at the line "STARTTLS". */
export class Upgrader extends StreamRequestHandler {
  static override wbufsize = 1024;

  override async handle() {
    const { request, rfile, wfile } = this;
    for await (const line of rfile.lines()) {
      if (line === "throw") throw new Error("thrown");
      wfile.write(`${line}\n`);
      if (line !== "STARTTLS") continue;
      // A read that is still pending must not take the client's hello.
      request.peek(1);
      await request.startTls(TLS);
    }
    await wfile.write("the end\n");
  }
}

testEach(TCP, "a dialogue goes on in TLS, through a half-close", async (name) => {
  await using s = serve(name, Upgrader);
  const plain = await connect(s.address);
  assertEquals(await plain.ask("STARTTLS"), "STARTTLS");
  using secure = await upgrade(plain);
  assertEquals(await secure.ask("secret"), "secret");
  await secure.conn.closeWrite();
  assertEquals([await secure.rest(), s.errors], ["the end\n", []]);
});

testEach(TCP, "what was sent in the clear is never read as protected", async (name) => {
  await using s = serve(name, Upgrader);
  for (const injected of ["throw\n", "t"]) {
    const plain = await connect(s.address);
    await plain.send(`STARTTLS\n${injected}`);
    await plain.line();
    using secure = await upgrade(plain);
    assertEquals(await secure.ask("hrow").catch(() => null), null);
  }
  await until(() => s.errors.length === 2);
  assertEquals([s.log.errors, s.log.warnings.length], [[], 2]);
  for (const line of s.log.warnings) assertMatch(line, /^Dropped a request .*Cannot start TLS: /);
});

export class Hasty extends StreamRequestHandler {
  override async handle() {
    await this.rfile.line();
    await this.rfile.line({ signal: AbortSignal.timeout(20) }).catch(() => {});
    await this.wfile.write("ready\n");
    await this.request.startTls(TLS);
    await this.wfile.write(`${await this.rfile.line()}\n`);
  }
}

testEach(TCP, "nor is what a wrapper's rfile had taken of a line in the clear", async (name) => {
  class Wrapping extends classNamed(name) {
    override async getRequest() {
      const [request, address] = await super.getRequest();
      return [counting(request), address] as never;
    }
  }
  await using s = serve(Wrapping, Hasty);
  const plain = await connect(s.address);
  await plain.send("STARTTLS\nclear ");
  await plain.line();
  using secure = await upgrade(plain);
  assertEquals(await secure.ask("secret").catch(() => null), null);
  assertInstanceOf(await s.firstError(), Deno.errors.InvalidData);
});

testEach(TCP, "a hook of the server never writes in the clear after TLS began", async (name) => {
  await using s = serve(name, Upgrader);
  s.server.handleError = (request: StreamSocket) => request.sendall("sorry\n").catch(() => {});
  const plain = await connect(s.address);
  await plain.ask("STARTTLS");
  using secure = await upgrade(plain);
  await secure.send("throw\n");
  assertEquals(await secure.rest(), /^(Async)?TCP/.test(name) ? "sorry\n" : "");
});

/** Speaks TLS from the first byte, with the options that its server has now, and says what came of it. */
export class Reporter extends StreamRequestHandler {
  static override timeout = 60;

  override async setup() {
    const options = await this.server.call<StartTlsOptions>("options");
    this.timeout = await this.server.call("patience");
    const info = await this.request.startTls(options);
    super.setup();
    assert(info.peerCertificate === null || info.peerCertificate instanceof X509Certificate);
    await this.wfile.write(
      JSON.stringify({ ...info, peerCertificate: info.peerCertificate?.subject }),
    );
  }
}

function reporting(name: string, more: Partial<StartTlsOptions> = {}, settings = {}) {
  const state = { options: { ...TLS, ...more }, patience: null as number | null };
  class Server extends classNamed(name) {
    options = () => state.options;
    patience = () => state.patience;
  }
  const s = serve(Server, Reporter, { ...oneRunner(name), ...settings });
  /** All that a client with these options is told. */
  async function visit(options: object = {}) {
    const to = { host: s.address.hostname, ...s.address, ca: TLS.cert, servername: "localhost" };
    const socket = tls.connect({ ...to, ...options }).on("error", () => {});
    let text = "";
    await new Promise((done) => socket.on("data", (data) => text += data).on("close", done));
    return text && JSON.parse(text);
  }
  return { ...s, state, visit };
}

testEach(
  named(MODES, ["TCP", "UnixStream"]),
  "it tells the protocol, the name and the client",
  async (name) => {
    const ca = certificate("authority").cert;
    await using s = reporting(name, { ca, alpnProtocols: ["h2", "imap"] });
    assertEquals(await s.visit({ ...certificate("chained"), ALPNProtocols: ["smtp", "imap"] }), {
      alpnProtocol: "imap",
      serverName: "localhost",
      peerCertificate: "CN=chained",
    });
    s.state.options = TLS;
    assertEquals(await s.visit({ servername: "", rejectUnauthorized: false }), {
      alpnProtocol: null,
      serverName: null,
    });
    assertEquals(s.errors, []);
  },
);

for (const maxVersion of ["TLSv1.2", "TLSv1.3"]) {
  testEach(
    TCP,
    `with ca, no client without its certificate passes in ${maxVersion}`,
    async (name) => {
      await using s = reporting(name, { ca: certificate("authority").cert });
      const refused = [undefined, "self_signed", "expired", "other_authority"];
      for (const [i, which] of refused.entries()) {
        assertEquals(await s.visit({ ...which && certificate(which), maxVersion }), "", which);
        await until(() => s.errors.length > i);
      }
      assertEquals([s.log.errors, s.log.warnings.length], [[], refused.length]);
      assertMatch(s.log.warnings[2], /certificate has expired$/);
    },
  );
}

testEach(
  named(MODES, ["TCP", "UnixStream"]),
  "a pinned member gets in, and nobody that it signs for",
  async (name) => {
    await using s = reporting(name, { ca: certificate("self_signed").cert });
    assertEquals((await s.visit(certificate("self_signed"))).peerCertificate, "CN=self_signed");
    assertEquals(await s.visit(certificate("admin")), "");
    assertMatch((await s.firstError()).message, /depends on "self_signed", which may not issue/);
    assertEquals([s.log.errors, s.log.warnings.length], [[], 1]);
  },
);

Deno.test("being in ca is not enough for a client, and the log says why", async () => {
  await using s = reporting("AsyncTCPServer");
  const cases = [
    ["expired", "expired", /has expired/],
    ["version_1", "version_1", /version 1/],
    ["client", "client", /leads to no self-signed certificate in ca/],
    ["chained", "intermediate", /leads to no self-signed certificate in ca/],
  ] as const;
  for (const [i, [client, trusted, cause]] of cases.entries()) {
    s.state.options = { ...TLS, ca: certificate(trusted).cert };
    assertEquals(await s.visit(certificate(client)), "", client);
    await until(() => s.log.warnings.length > i);
    assertMatch(s.log.warnings[i], cause);
  }
});

Deno.test("a chain with something in it that is no certificate costs one line", async () => {
  await using s = reporting("AsyncTCPServer", { ca: certificate("authority").cert });
  const { cert, key } = certificate("client");
  assertEquals(await s.visit({ cert: cert + NO_CERTIFICATE, key }), "");
  assertMatch((await s.firstError()).message, /malformed/);
  assertEquals((await s.visit({ cert, key })).peerCertificate, "CN=client");
});

testEach(TCP, "newer PEM text is a renewal", async (name) => {
  await using s = reporting(name);
  for (const renewed of ["client", "self_signed"]) {
    s.state.options = certificate(renewed);
    const socket = tls.connect({
      host: "127.0.0.1",
      port: s.address.port,
      rejectUnauthorized: false,
    });
    await once(socket, "secureConnect");
    assertEquals(socket.getPeerCertificate().subject.CN, renewed);
    await once(socket.resume(), "close");
  }
});

for (const bound of ["timeout", "requestTimeout"]) {
  testEach(TCP, `${bound} ends a handshake that drips, and closes its socket`, async (name) => {
    await using s = reporting(name, {}, bound === "requestTimeout" ? { requestTimeout: 0.5 } : {});
    if (bound === "timeout") s.state.patience = 0.1;
    using client = await connect(s.address);
    await client.send(Uint8Array.of(22, 3, 1, 63, 0));
    await until(() => client.send("a").then(() => false, () => true));
    assertInstanceOf(await s.firstError(), Deno.errors.TimedOut);
    assertEquals([s.log.errors, s.log.warnings.length], [[], 1]);
  });
}

testEach(TCP, "a botched handshake is one line, and a health check is none", async (name) => {
  await using s = reporting(name);
  for (const [i, text] of ["", "GET / HTTP/1.1\r\n\r\n", "\x16\x03\x01"].entries()) {
    await exchange(s.address, text).catch(() => {});
    await until(() => s.errors.length > i);
    assertEquals([s.log.errors, s.log.warnings.length], [[], i]);
  }
});

export class Bulk extends StreamRequestHandler {
  override async handle() {
    await this.request.startTls(TLS);
    const order = await this.rfile.line();
    if (order === "echo") return await this.request.readable.pipeTo(this.request.writable);
    if (order === "rest") {
      return await new Promise<void>((done) => this.signal.onabort = () => done());
    }
    this.request.settimeout(0.05);
    if (order === "read") await this.rfile.line();
    for (let i = 0; i < 100; i++) await this.wfile.write(new Uint8Array(MiB));
  }
}

testEach(TCP, "16 MiB go both ways at once, and end with close_notify", async (name) => {
  await using s = serve(name, Bulk);
  using client = await connectTls(s.address);
  await client.send("echo\n");
  const sent = client.send(pattern(16 * MiB)).then(() => client.conn.closeWrite());
  assertEquals(await digest(await client.bytes()), await digest(pattern(16 * MiB)));
  await sent;
});

testEach(TCP, "a handler that does not read holds the client back", async (name) => {
  await using s = serve(name, Bulk, { closeTimeout: 0 });
  const socket = tls.connect({ host: "127.0.0.1", port: s.address.port, ca: TLS.cert });
  socket.on("error", () => {}).write("rest\n");
  let sent = 0;
  const send = () => new Promise((done) => socket.write(new Uint8Array(MiB), () => done(true)));
  while (sent < 100 && await Promise.race([send(), sleep(0.3)])) sent++;
  socket.destroy();
  await sleep(0.3);
  assertLess(sent, 50);
});

for (const action of ["read", "write"]) {
  testEach(TCP, `a time-out ends a ${action} through TLS`, async (name) => {
    await using s = serve(name, Bulk);
    using client = await connectTls(s.address);
    await client.send(`${action}\n`);
    assertInstanceOf(await s.firstError(), Deno.errors.TimedOut);
    assertMatch(s.log.warnings.join(), new RegExp(`Cannot ${action}: timed out after 0.05 s$`));
  });
}

Deno.test("options that cannot work are the program's error, and never show the key", async () => {
  const cases = [
    [{ cert: "cert.pem", key: "key.pem" }, "cert and key look like paths"],
    [{ ...TLS, ca: "ca.pem" }, "ca looks like a path"],
    [{ ...TLS, ca: "" }, "{ cert, key, ca } as the options of startTls()"],
    [{ ...TLS, requestCert: true }, "{ cert, key, requestCert }"],
    [{ ...TLS, alpnProtocols: "h2" }, "a list of names"],
    [{ ...TLS, key: certificate("client").key }, "its own unencrypted key"],
    [{ ...TLS, key: TLS.cert }, "Cannot read the key"],
    [certificate("ed448"), "this kind of key (ed448)"],
    [certificate("rsa_1024"), "this kind of key (RSA of 1024 bits)"],
    [undefined, "undefined as the options"],
  ] as const;
  const [, socket] = socketpair();
  for (const [options, text] of cases) {
    const error = await assertRejects(() => socket.startTls(options as never), TypeError, text);
    assert(!Deno.inspect(error).includes("BEGIN"));
  }
  const first = socket.startTls(TLS);
  await assertRejects(() => socket.startTls(TLS), TypeError, "started already");
  socket.close();
  await assertRejects(() => first, Deno.errors.ConnectionAborted);
});

Deno.test("it needs no permission beyond the server's, and lets the program exit", async () => {
  const handler = `
    export class Handler extends S.StreamRequestHandler {
      async handle() {
        await this.request.startTls(${JSON.stringify({ ...TLS })});
        await this.wfile.write("bye");
        await this.server.shutdown();
      }
    }`;
  const flags = ["--allow-net=127.0.0.1", "--no-prompt"];
  await using program = run(handler + serving("TCPServer"), { flags });
  using client = await connectTls(await program.address());
  assertEquals(await client.rest(), "bye");
  const { code, stderr } = await program.ended;
  assertEquals([code, stderr], [0, ""]);
});

Deno.test("a corrupt record after the handshake drops the request with one warning", async () => {
  await using s = serve("AsyncTCPServer", Upgrader);
  using plain = await connect(s.address);
  assertEquals(await plain.ask("STARTTLS"), "STARTTLS");
  // The client speaks TLS through a relay, which leaves the server's connection open to raw writes.
  using relay = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  using secure = await connectTls(relay.addr);
  using near = await relay.accept();
  const relaying = Promise.allSettled([
    near.readable.pipeTo(plain.conn.writable),
    plain.conn.readable.pipeTo(near.writable),
  ]);
  assertEquals(await secure.ask("secret"), "secret");
  await plain.send(Uint8Array.of(23, 3, 3, 0, 32, ...pattern(32)));
  assertInstanceOf(await s.firstError(), Deno.errors.InvalidData);
  assertEquals([s.log.errors, s.log.warnings.length], [[], 1]);
  assertMatch(s.log.warnings[0], /^Dropped a request .*Cannot go on with TLS: /);
  secure.conn.close();
  await relaying;
});

Deno.test("a key on a curve that Deno cannot read is refused for its kind", async () => {
  // PKCS #8 for brainpoolP256r1, followed by the private number.
  const start = "3042020100301406072a8648ce3d020106092b2403030208010107042730250201010420";
  const body = Uint8Array.fromHex(start + "01".repeat(32)).toBase64().replace(/.{64}/, "$&\n");
  const key = `-----BEGIN PRIVATE KEY-----\n${body}\n-----END PRIVATE KEY-----\n`;
  const [peer, socket] = socketpair();
  await assertRejects(() => socket.startTls({ ...TLS, key }), TypeError, "ECDSA on another curve");
  await Promise.all([peer.close(), socket.close()]);
});
