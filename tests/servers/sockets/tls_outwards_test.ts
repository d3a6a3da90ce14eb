/** `createConnection` with `tls`. Which chains it trusts is in `interop/certificates_interop.ts`. */

import { assert, assertEquals, assertInstanceOf, assertRejects } from "@std/assert";
import {
  createConnection,
  type StartTlsOptions,
  StreamRequestHandler,
  type TlsClientOptions,
} from "../../../mod.ts";
import { decode, digest, MiB, pattern, until } from "../../support/basics.ts";
import { Client, exchange } from "../../support/clients.ts";
import { run, serving } from "../../support/program.ts";
import { MODES, named, serve, testEach } from "../../support/servers.ts";
import { certificate, certificatePath, NO_CERTIFICATE, TLS } from "../../support/tls.ts";

const ca = certificate("authority").cert;
/** What these modes need to start a handler at all. */
const FLAGS: Record<string, string[] | undefined> = {
  ThreadingTCPServer: ["--allow-net=127.0.0.1,localhost", "--allow-read"],
  ForkingTCPServer: ["--allow-net", "--allow-read", "--allow-write", "--allow-run"],
};
const SERVER = certificate("server");

/** A TLS server that replies only once its input has ended: with that, or with what was agreed. */
function upstream(options: StartTlsOptions = SERVER, name = "AsyncTCPServer") {
  class Late extends StreamRequestHandler {
    override async handle() {
      const { serverName, alpnProtocol, peerCertificate } = await this.request.startTls(options);
      const input = await this.rfile.read();
      const agreed = JSON.stringify([serverName, alpnProtocol, peerCertificate?.subject]);
      await this.wfile.write(input.length > 0 ? input : agreed);
    }
  }
  return serve(name, Late);
}

async function agreedWith(address: Parameters<typeof createConnection>[0], tls: TlsClientOptions) {
  using socket = await createConnection(address, { tls });
  await socket.closeWrite();
  return await new Response(socket.readable).json();
}

/** A peer that is no TLS server. */
function listen() {
  const listener = Deno.listen({ hostname: "127.0.0.1", port: 0 });
  return Object.assign(listener, { client: async () => new Client(await listener.accept()) });
}

Deno.test("it sends the name, the protocols and its certificate", async () => {
  await using s = upstream({ ...SERVER, ca, alpnProtocols: ["imap"] });
  const tls = { ca, alpnProtocols: ["h2", "imap"], ...certificate("chained") };
  assertEquals(await agreedWith(["localhost", s.address.port], tls), [
    "localhost",
    "imap",
    "CN=chained",
  ]);
});

Deno.test("the certificate has to be for the host, or for serverName", async () => {
  await using s = upstream();
  for (
    const [serverName, sent] of [["LocalHost.", "localhost"], ["a.wild.test", "a.wild.test"], [
      "2001:db8:0::1",
      null,
    ]]
  ) {
    assertEquals((await agreedWith(s.address, { ca, serverName: serverName! }))[0], sent);
  }
  // "server" is its common name, and "hidden.test" is in the text of its URI.
  const wrong = [
    undefined,
    "other.test",
    "wild.test",
    "a.b.wild.test",
    "::1",
    "server",
    "hidden.test",
  ];
  for (const serverName of wrong) {
    const cause = `is not for the name ${serverName ?? "127.0.0.1"}`;
    await assertRejects(
      () => agreedWith(s.address, { ca, serverName }),
      Deno.errors.InvalidData,
      cause,
    );
  }
  await using pinned = upstream(TLS);
  assertEquals(await agreedWith(pinned.address, { ca: TLS.cert }), [null, null, null]);
});

// P-521 is the one kind that is verified off the thread, which lets the end of input overtake it.
Deno.test("a client that half-closes while its chain is being verified is served", async () => {
  await using s = upstream({ ...TLS, ca: certificate("p521").cert });
  const tls = { ca: TLS.cert, ...certificate("under_p521") };
  for (let i = 0; i < 10; i++) assertEquals((await agreedWith(s.address, tls))[2], "CN=under_p521");
});

Deno.test("a Unix socket needs serverName", async () => {
  await using s = upstream(SERVER, "UnixStreamServer");
  await assertRejects(() => agreedWith(s.address, { ca }), TypeError, "undefined as serverName");
  assertEquals((await agreedWith(s.address, { ca, serverName: "localhost" }))[0], "localhost");
});

Deno.test("a server that is not to be trusted is refused each time, with the cause", async () => {
  const cases = [
    [SERVER, undefined, "from a trusted issuer"],
    [TLS, undefined, "pass that as ca"],
    [SERVER, TLS.cert, "is not from a trusted issuer"],
    [certificate("expired"), ca, "has expired"],
    [certificate("expired"), undefined, "has expired"],
    [certificate("version_1"), ca, "version 1"],
    [certificate("client"), ca, "leaves out TLS servers"],
    [{ ...SERVER, cert: SERVER.cert + NO_CERTIFICATE }, ca, "malformed"],
  ] as const;
  for (const [identity, ca, cause] of cases) {
    await using s = upstream(identity);
    for (let i = 0; i < 2; i++) {
      const tls = { ca, serverName: "localhost" };
      await assertRejects(() => agreedWith(s.address, tls), Deno.errors.InvalidData, cause);
    }
  }
});

Deno.test("a server that does not speak TLS, or hangs up, is named as that", async () => {
  using listener = listen();
  const cases = [
    ["220 ready\r\n", Deno.errors.InvalidData, "is not TLS"],
    ["", Deno.errors.UnexpectedEof, "the server left in the handshake"],
  ] as const;
  for (const [text, Kind, cause] of cases) {
    const refused = assertRejects(
      () => createConnection(listener.addr, { tls: true }),
      Kind,
      cause,
    );
    using peer = await listener.client();
    await peer.send(text);
    await peer.conn.closeWrite();
    await refused;
  }
});

Deno.test("timeout and signal end a handshake that is not answered, and close its socket", async () => {
  using listener = listen();
  for (const timeout of [0.5, null]) {
    const stop = new AbortController();
    const options = { tls: true, timeout, signal: stop.signal };
    const failure = createConnection(listener.addr, options).catch((error) => error);
    using peer = await listener.client();
    await peer.conn.read(new Uint8Array(1));
    if (timeout) assertInstanceOf(await failure, Deno.errors.TimedOut);
    else stop.abort();
    assert(timeout || await failure === stop.signal.reason);
    await peer.bytes();
  }
});

Deno.test("options that cannot work are refused, and never show the key", async () => {
  await using s = upstream();
  const cases = [
    ["yes", '"yes" as tls'],
    [{ ca: "ca.pem" }, "ca looks like a path"],
    [{ cert: TLS.cert }, "both or neither"],
    [{ ...TLS, rejectUnauthorized: false }, "{ cert, key, rejectUnauthorized }"],
    [{ serverName: "localhost:443" }, '"localhost:443" as serverName'],
    [{ ...TLS, key: SERVER.key }, "its own unencrypted key"],
    [{ ...TLS, key: TLS.cert }, "Cannot read the key"],
    [certificate("ed448"), "this kind of key (ed448)"],
    [certificate("rsa_1024"), "this kind of key (RSA of 1024 bits)"],
  ] as const;
  for (const [tls, text] of cases) {
    const error = await assertRejects(() => agreedWith(s.address, tls as never), TypeError, text);
    assert(!Deno.inspect(error).includes("BEGIN"));
  }
});

Deno.test("16 MiB go out, and come back after a half-close", async () => {
  await using s = upstream(TLS);
  using socket = await createConnection(s.address, { tls: { ca: TLS.cert } });
  await socket.sendall(pattern(16 * MiB));
  await socket.closeWrite();
  const reply = await new Response(socket.readable).bytes();
  assertEquals(await digest(reply), await digest(pattern(16 * MiB)));
});

Deno.test("it can go on writing after the server's half-close", async () => {
  let heard: string | undefined;
  class Brief extends StreamRequestHandler {
    override async handle() {
      await this.wfile.write("bye");
      await this.request.closeWrite();
      heard = decode(await this.rfile.read());
    }
  }
  await using s = serve("TCPServer", Brief, { tls: TLS });
  using socket = await createConnection(s.address, { tls: { ca: TLS.cert } });
  assertEquals(await new Response(socket.readable).text(), "bye");
  await socket.sendall("more");
  await socket.closeWrite();
  await until(() => heard !== undefined);
  assertEquals(heard, "more");
});

testEach(
  named(MODES),
  "a TLS proxy passes a half-close, to the right upstream only",
  async (name) => {
    await using right = upstream();
    await using stranger = upstream(TLS);
    const handler = `export class Handler extends S.BaseRequestHandler {
      async handle() {
        const upstream = JSON.parse(new TextDecoder().decode(await this.request.recv(32)));
        using target = await S.createConnection(upstream, { tls: true });
        await Promise.all([
          this.request.readable.pipeTo(target.writable),
          target.readable.pipeTo(this.request.writable),
        ]);
      }
    }`;
    const flags = ["--no-prompt", ...FLAGS[name] ?? ["--allow-net=127.0.0.1,localhost"]];
    const wrapper = ["env", `DENO_CERT=${certificatePath("authority")}`];
    await using program = run(handler + serving(name), { flags, wrapper });
    const address = await program.address();
    const ask = (...target: unknown[]) =>
      exchange(address, `${JSON.stringify(target).padEnd(32)}hello`);

    assertEquals(await ask("localhost", right.address.port), "hello", program.output.stderr);
    assertEquals(await ask("127.0.0.1", right.address.port), "");
    await until(() => program.output.stderr.includes("is not for the name 127.0.0.1"));
    assertEquals(await ask("localhost", stranger.address.port), "");
    await until(() => program.output.stderr.includes("from a trusted issuer"));
    program.child.kill("SIGINT");
    assertEquals((await program.ended).code, 0);
  },
);
