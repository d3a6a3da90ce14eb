/** Certificates and keys as people save them, in the `tls` option, `startTls` and `createConnection`. */

import { assertEquals, assertMatch, assertRejects, assertThrows } from "@std/assert";
import { Buffer } from "node:buffer";
import { X509Certificate } from "node:crypto";
import { once } from "node:events";
import tls from "node:tls";
import {
  createConnection,
  socketpair,
  type StartTlsOptions,
  StreamRequestHandler,
  TCPServer,
  type TlsClientOptions,
  type TlsInfo,
} from "../../../mod.ts";
import {
  altNames,
  authority,
  authorityFlag,
  chain,
  der,
  dns,
  issue,
  leaf,
  pem,
  permitting,
  sequence,
  SERVERS_ONLY,
  text,
} from "../../support/issue.ts";
import { LOOPBACK, serve } from "../../support/servers.ts";

const root = authority("root");
const middle = authority("middle", { issuer: root });
const own = leaf(middle);
const GOOD = { ...chain(own, middle), ca: root.cert };
/** About as large as Debian's bundle. */
const STRANGERS = Array.from({ length: 400 }, (_, i) => authority(`stranger ${i}`).cert);

class Greeter extends StreamRequestHandler {
  override handle() {
    return this.wfile.write("in");
  }
}

function upgrading(options: StartTlsOptions, seen: TlsInfo[] = []) {
  class Upgrader extends Greeter {
    override async handle() {
      seen.push(await this.request.startTls(options));
      await super.handle();
    }
  }
  return serve("AsyncTCPServer", Upgrader);
}

async function greeting({ port }: { port: number }, options: TlsClientOptions) {
  const tls = { serverName: "localhost", ...options };
  using socket = await createConnection(["127.0.0.1", port], { tls, timeout: 20 });
  return await new Response(socket.readable).text();
}

/** "in", or the error of the side that refused the other. */
async function meet(server: Partial<StartTlsOptions>, client: TlsClientOptions = {}) {
  await using s = upgrading({ ...GOOD, ...server });
  const outcome = await greeting(s.address, { ...GOOD, ...client }).catch((error) => error.message);
  const isOwn = outcome === "in" || outcome.includes("server's certificate");
  return (isOwn ? outcome : (await s.firstError()).message).split(" (connection")[0];
}

/** Asserts that each entry point that takes these options throws before it meets a peer. */
async function assertUnusable(options: Partial<StartTlsOptions>, cause: string) {
  const all = { ...GOOD, ...options };
  const [other, socket] = socketpair();
  await assertRejects(() => socket.startTls(all), TypeError, cause);
  for (const end of [socket, other]) end.close();
  await using s = upgrading(GOOD);
  await assertRejects(() => greeting(s.address, all), TypeError, cause);
  if (options.ca) return;
  const tls = { cert: all.cert, key: all.key };
  assertThrows(() => new TCPServer(LOOPBACK, Greeter, { tls }), TypeError, cause);
}

const LAYOUTS: Record<string, (pem: string) => string> = {
  "a byte-order mark": (pem) => `\uFEFF${pem}`,
  "a byte-order mark on each block": (pem) => pem.replaceAll("-----BEGIN", "\uFEFF$&"),
  "CRLF": (pem) => pem.replaceAll("\n", "\r\n"),
  "CR": (pem) => pem.replaceAll("\n", "\r"),
  "indentation": (pem) => pem.replace(/^/gm, " \t"),
  "trailing spaces and empty lines": (pem) => pem.replaceAll("\n", " \n\n"),
  "spaces for line ends": (pem) => pem.replaceAll("\n", " "),
  "no line end between blocks": (pem) => pem.replace(/(?<=END [A-Z ]+-----)\n/g, ""),
  "text between blocks": (pem) => pem.replaceAll("-----BEGIN", "Bag Attributes: a-b ü\n$&"),
  "a key beside the certificates": (pem) => own.key + pem,
  "certificates beside the key": (pem) => pem + middle.cert,
  "OpenSSL's other label": (pem) => pem.replaceAll(" CERTIFICATE", " X509 CERTIFICATE"),
};

for (const [name, save] of Object.entries(LAYOUTS)) {
  Deno.test(`PEM with ${name} is read everywhere`, async () => {
    const saved = { cert: save(GOOD.cert), key: save(GOOD.key), ca: save(GOOD.ca) };
    assertEquals(await meet(saved, saved), "in");
    await using s = serve("TCPServer", Greeter, { tls: { cert: saved.cert, key: saved.key } });
    assertEquals(await greeting(s.address, GOOD), "in");
  });
}

Deno.test("a ca with no certificate in it is the program's error", async () => {
  const cases = [
    [root.key, "it has a PRIVATE KEY block, and no CERTIFICATE block"],
    [pem(root.raw, "CERTIFICATE REQUEST"), "it has a CERTIFICATE REQUEST block"],
    [pem(root.raw, "PKCS7"), "it has a PKCS7 block, and no CERTIFICATE block. Convert it with"],
    [pem(root.raw.subarray(0, 99)), "its certificate is malformed"],
    [root.cert.slice(0, 99), "its certificate is malformed, cut short"],
    [root.cert.replaceAll("\n", "\\n"), "its certificate is malformed"],
  ];
  for (const [ca, cause] of cases) await assertUnusable({ ca }, `Cannot use ca: ${cause}`);
});

Deno.test("a certificate that is commented out of ca is not trusted", async () => {
  for (const comment of [/^/gm, /^/]) {
    const ca = STRANGERS[0] + root.cert.replace(comment, "# ");
    assertMatch(await meet({ ca }), /client's certificate is not from a trusted issuer/);
    assertMatch(await meet({}, { ca }), /server's certificate is not from a trusted issuer/);
  }
});

Deno.test("a cert that cannot work is named, with the cause", async () => {
  const oldRoot = issue("old root", { version1: true });
  const underOld = leaf(oldRoot);
  const order = "Cannot use cert: the key's own certificate must come first, but it is number 2";
  await assertUnusable({ cert: middle.cert + own.cert }, order);
  await assertUnusable({ cert: oldRoot.cert + underOld.cert, key: underOld.key }, order);
  await assertUnusable({ cert: own.key }, "Cannot use cert: it has a PRIVATE KEY block");
  await assertUnusable({ key: root.key }, "its own unencrypted key");
  const tls = chain(leaf(root, { version1: true }));
  const listen = () => new TCPServer(LOOPBACK, Greeter, { tls });
  assertThrows(listen, TypeError, "Cannot use cert: it is of X.509 version 1, and 3 is needed");
});

Deno.test("an empty file, UTF-16 and DER are named as that", async () => {
  const utf16 = Buffer.from(`\uFEFF${GOOD.cert}`, "utf16le").toString();
  for (const cert of ["", utf16, Buffer.from(own.raw).toString()]) {
    await assertUnusable({ cert }, "cert has no PEM block: is it empty, DER or UTF-16?");
  }
});

Deno.test("the settings of openssl x509 -addtrust and -addreject are followed", async () => {
  const [SERVER, CLIENT, ANY] = ["06082b06010505070301", "06082b06010505070302", "0604551d2500"];
  const marked = (raw: Uint8Array, settings: Uint8Array) =>
    pem(Buffer.concat([raw, sequence(settings)]), "TRUSTED CERTIFICATE");
  const cases = [
    [sequence(SERVER, CLIENT), true, true],
    [sequence(ANY), true, true],
    [text(0x0c, "an alias"), true, true],
    [sequence(SERVER), true, false],
    [der(0xa0, SERVER), false, true],
    [der(0xa0, ANY), false, false],
  ] as const;
  const pinned = leaf(undefined);
  for (const [settings, forServers, forClients] of cases) {
    for (const [anchor, peer] of [[root, chain(own, middle)], [pinned, chain(pinned)]] as const) {
      const ca = marked(anchor.raw, settings);
      assertMatch(await meet(peer, { ca }), forServers ? /^in$/ : /leaves out TLS servers$/);
      assertMatch(await meet({ ca }, peer), forClients ? /^in$/ : /leaves out TLS clients$/);
    }
  }
  assertEquals(await meet({ cert: marked(own.raw, sequence(SERVER)) + middle.cert }), "in");
});

Deno.test("a server's ca may be of any size, and may hold the server's intermediate", async () => {
  const weak = leaf(root, { sha1: true });
  for (const count of [0, 80, 100, 170, 190, 400]) {
    const server = {
      cert: own.cert,
      ca: STRANGERS.slice(0, count).join("") + middle.cert + root.cert,
    };
    assertEquals(await meet(server), "in", `${count}`);
    assertMatch(await meet(server, chain(leaf(authority("root")))), /did not sign it/);
    assertMatch(await meet(server, chain(weak)), /an algorithm that Deno lacks/);
    assertMatch(await meet(server, { cert: undefined, key: undefined }), /sent no certificate/);
  }
});

Deno.test("a peer's certificate that was made for something else is named as that", async () => {
  const unnamed = issue("localhost", { extensions: [authorityFlag()] });
  assertMatch(
    await meet(chain(unnamed), { ca: unnamed.cert }),
    /not for the name localhost: only its subject alternative names count, and it has none$/,
  );
  const withFlag = chain(leaf(root, { extensions: [authorityFlag(), altNames(dns("localhost"))] }));
  assertMatch(await meet(withFlag), /server's certificate has CA:TRUE/);
  assertMatch(await meet({}, withFlag), /client's certificate has CA:TRUE/);
  const forServers = chain(leaf(root, { extensions: [SERVERS_ONLY] }));
  assertMatch(await meet({}, forServers), /client's certificate .* leaves out TLS clients$/);
});

Deno.test("a name constraint with a maximum permits no name of its kind", async () => {
  for (
    const [base, outcome] of [[dns("localhost"), /for that name$/], [
      text(0x81, "a.test"),
      /^in$/,
    ]] as const
  ) {
    const extensions = [permitting(Buffer.concat([base, der(0x81, "01")]))];
    const ca = authority("root", { keys: root.keys, extensions }).cert + middle.cert;
    assertMatch(await meet({ ca }), outcome);
    assertMatch(await meet({}, { ca }), outcome);
  }
});

Deno.test("a client named in T61 or BMP is let in, and has a fingerprint", async () => {
  for (
    const name of [text(0x14, "München"), der(0x1e, Buffer.from("München", "utf16le").swap16())]
  ) {
    const client = issue(name, { issuer: root });
    const seen: TlsInfo[] = [];
    await using s = upgrading(GOOD, seen);
    assertEquals(await greeting(s.address, { ...GOOD, ...chain(client) }), "in");
    const { fingerprint256 } = new X509Certificate(client.raw);
    assertEquals(seen[0].peerCertificate!.fingerprint256, fingerprint256);
  }
});

Deno.test("a refused client does not get to the end of a TLS 1.2 handshake, or its ticket", async () => {
  await using s = upgrading(GOOD);
  for (const [client, finishes] of [[GOOD, true], [chain(leaf(undefined)), false]] as const) {
    const to = { host: "127.0.0.1", port: s.address.port, maxVersion: "TLSv1.2" } as const;
    const socket = tls.connect({ ...to, ...client, rejectUnauthorized: false });
    assertEquals(await once(socket, "secureConnect").then(() => true, () => false), finishes);
    socket.destroy();
  }
});

Deno.test("a SHA-1 copy of an intermediate is passed over, and is not enough alone", async () => {
  const weak = authority("middle", { issuer: root, keys: middle.keys, sha1: true });
  for (const both of [chain(own, weak, middle), chain(own, middle, weak)]) {
    assertEquals(await meet(both, both), "in");
  }
  assertMatch(await meet(chain(own, weak)), /an algorithm that Deno lacks$/);
});
