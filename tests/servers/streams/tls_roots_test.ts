/** A client with no `ca`, and what happens if Deno drops the undocumented parts that it uses. */

import { assertEquals, assertMatch, assertNotEquals } from "@std/assert";
import { Buffer } from "node:buffer";
import { type StartTlsOptions, StreamRequestHandler } from "../../../mod.ts";
import {
  altNames,
  authority,
  authorityFlag,
  chain,
  CLIENTS_ONLY,
  dns,
  END,
  extension,
  type Fields,
  issue,
  leaf,
  newKeys,
  pem,
  permitting,
  sequence,
  START,
  text,
} from "../../support/issue.ts";
import { run } from "../../support/program.ts";
import { serve } from "../../support/servers.ts";
import { NO_CERTIFICATE } from "../../support/tls.ts";

const root = authority("root");
const middle = authority("middle", { issuer: root });
const good = chain(leaf(middle), middle);
/** It has the root's name, and another key. */
const forger = { subject: root.subject, keys: newKeys() };
const oldRoot = issue("old root", { version1: true });
/** The root's key, certified by a stranger with a critical `inhibitAnyPolicy`. */
const crossRoot = authority("root", {
  issuer: authority("stranger"),
  keys: root.keys,
  extensions: [extension("551d36", Buffer.from("020100", "hex"), true)],
});

const WAYS = ["DENO_CERT", "NODE_EXTRA_CA_CERTS", "setDefaultCACertificates"];

/**
 * Visits a server with each of these options in turn, from a program that trusts `root` and
 * `oldRoot` and has only the net permission. Returns "in" or the error for each.
 */
async function visit(servers: StartTlsOptions[], way: string, prelude = "", kind = "TCPServer") {
  const waiting = [...servers];
  class Greeter extends StreamRequestHandler {
    override async handle() {
      await this.request.startTls(waiting.shift()!);
      await this.wfile.write("in");
    }
  }
  await using s = serve(kind, Greeter);
  const roots = [root.cert, oldRoot.cert];
  const source = `
    import tls from "node:tls";
    tls.${way}?.(${JSON.stringify(roots)});
    ${prelude}
    for (let i = 0; i < ${servers.length}; i++) {
      try {
        const options = { tls: { serverName: "localhost", ...${JSON.stringify(chain(client))} } };
        if (!${servers.some(({ ca }) => ca)}) options.tls = { serverName: "localhost" };
        using socket = await S.createConnection(${JSON.stringify(s.address)}, options);
        console.log(await new Response(socket.readable).text());
      } catch (error) {
        console.log(error.message.split(" (connection")[0]);
      }
    }`;
  await using program = run(source, {
    flags: ["--no-prompt", kind === "TCPServer" ? "--allow-net=127.0.0.1" : "-NRW"],
    files: { "roots.pem": roots.join("") },
    wrapper: ["env", `${way}=roots.pem`],
  });
  return (await program.ended).stdout.split("\n").slice(0, -1);
}

const members = authority("members");
const client = leaf(members);

function forged(fields: Fields, ...more: { cert: string }[]) {
  const issuer = issue("middle", { issuer: forger, extensions: [authorityFlag()], ...fields });
  return chain(leaf(issuer), ...more, issuer);
}

/** Each names the root, and has something that stops webpki before it looks at the signature. */
function forgeries(): Record<string, StartTlsOptions> {
  const deep = [authority("0", { issuer: forger })];
  while (deep.length < 7) deep.unshift(authority(`${deep.length}`, { issuer: deep[0] }));
  const twin = authority("leaf", { issuer: forger });
  const between = authority("between", { issuer: twin });
  const criticalPolicy = extension("551d20", sequence(sequence("06032a0304")), true);
  // The smallest entry in which Deno finds a subject and an issuer, with a sound certificate after.
  const names = sequence(sequence("020101", "3000", root.subject, "3000", middle.subject));
  const decoy = authority("middle", { issuer: forger });
  const disguised = pem(Buffer.concat([names, Buffer.from(`\n${decoy.cert}`)]));
  return {
    "nothing else wrong": forged({}),
    "version 1": forged({ version1: true }),
    "path length 256": forged({ extensions: [authorityFlag("02020100")] }),
    "a padded path length": forged({ extensions: [authorityFlag("02020001")] }),
    "valid since 1969": forged({ validity: [text(0x17, "690101000000Z"), END] }),
    "valid until 1969": forged({ validity: [START, text(0x17, "690101000000Z")] }),
    "30 February": forged({ validity: [text(0x17, "200230000000Z"), END] }),
    "a date that is a string": forged({ validity: [text(0x0c, "20200101000000Z"), END] }),
    "three dates": forged({ validity: [START, END, END] }),
    "a leaf that is valid since 1969": chain(
      leaf(forger, { validity: [text(0x17, "690101000000Z"), END] }),
    ),
    "a version 1 bystander": forged({}, oldRoot),
    "a critical policy": forged({ extensions: [authorityFlag(), criticalPolicy] }, oldRoot),
    "a critical policy alone": forged({ extensions: [authorityFlag(), criticalPolicy] }),
    "a critical policy above": forged({}, crossRoot),
    "a critical policy above, and version 1": forged({ version1: true }, crossRoot),
    "seven intermediates": chain(leaf(deep[0]), ...deep, oldRoot),
    "a loop through the leaf": chain(leaf(between, { keys: twin.keys }), between, twin, oldRoot),
    "PEM text inside an entry": chain(leaf(decoy), { cert: disguised }),
  };
}

for (const way of WAYS) {
  Deno.test(`${way}: a chain that only names the root is refused`, async () => {
    const cases = Object.entries(forgeries());
    const outcomes = await visit(cases.map(([, server]) => server), way);
    const isRefused = (i: number) => outcomes[i]?.startsWith("Cannot start TLS: the server");
    assertEquals(cases.filter((_, i) => !isRefused(i)).map(([name]) => name), []);
  });

  Deno.test(`${way}: sound chains pass, also beside a version 1 root or on a Unix socket`, async () => {
    const underOld = authority("middle", { issuer: oldRoot });
    const servers = [
      good,
      good,
      chain(leaf(middle), middle, middle, root, oldRoot),
      chain(leaf(middle), middle, crossRoot),
      chain(leaf(underOld), underOld, oldRoot),
      chain(leaf(underOld), ...Array(17).fill(underOld), oldRoot),
    ];
    for (const kind of ["TCPServer", "UnixStreamServer"]) {
      assertEquals(await visit(servers, way, "", kind), servers.map(() => "in"));
    }
  });

  Deno.test(`${way}: a mutual-TLS server's client CA is not taken for its issuer`, async () => {
    const servers = [CLIENTS_ONLY, permitting(dns("members.test"))].map((limit) => ({
      ...good,
      ca: members.cert + authority("more members", { extensions: [limit] }).cert,
    }));
    assertEquals(await visit(servers, way), ["in", "in"]);
  });
}

Deno.test("a server's CA:TRUE is named, and only a self-signed one is told to pass ca", async () => {
  const extensions = [authorityFlag(), altNames(dns("localhost"))];
  const servers = [root, undefined].map((issuer) => chain(leaf(issuer, { extensions })));
  const [signed, selfSigned] = await visit(servers, "DENO_CERT");
  assertMatch(signed, /has CA:TRUE, and a peer's needs CA:FALSE$/);
  assertMatch(selfSigned, /pass that as ca$/);
});

Deno.test("a chain is not judged if it offers more than 16 issuers", async () => {
  const namesakes = Array.from({ length: 16 }, () => authority("middle", { issuer: root }));
  const servers = [15, 16].map((more) => chain(leaf(middle), middle, ...namesakes.slice(0, more)));
  const [within, beyond] = await visit(servers, "DENO_CERT");
  assertEquals(within, "in");
  assertMatch(beyond, /more than 16 issuers$/);
});

Deno.test("the work on names and constraints grows with their bytes, not with their product", async () => {
  // The program counts the characters that are lower-cased, and the prefixes and suffixes tested.
  const prelude = `
    let work = 0;
    for (const name of ["toLowerCase", "startsWith", "endsWith"]) {
      const real = String.prototype[name];
      String.prototype[name] = function (...args) {
        work += name === "toLowerCase" ? this.length : 1;
        if (work > 1e6) Deno.exit();
        return real.apply(this, args);
      };
    }`;
  const issuer = authority("middle", {
    issuer: root,
    extensions: [permitting(...Array(5500).fill(dns("a")), dns("localhost"))],
  });
  const servers = [[dns("A".repeat(28_000))], Array(5000).fill(dns("b.a"))].map((names) =>
    chain(leaf(issuer, { extensions: [altNames(dns("localhost"), ...names)] }), issuer)
  );
  const [long, many] = await visit(servers, "DENO_CERT", prelude);
  assertMatch(long, /may not issue certificates for that name$/);
  // These names are permitted, so the refusal is Deno's, which has a limit on comparisons.
  assertMatch(many, /from a trusted issuer/);
});

Deno.test("if Deno ignores addCACert, the session that it then resumes is refused", async () => {
  // Deno 2.9.0 resumes by itself. Later releases need to be handed the session.
  const resuming = `
    const { connect } = tls;
    let session;
    tls.connect = (options) => connect({ ...options, session }).on("session", (s) => session = s);`;
  const ignoring = `
    const { createSecureContext } = tls;
    tls.createSecureContext = (options) => {
      const made = createSecureContext(options);
      made.context.addCACert = () => {};
      return made;
    };`;
  assertEquals(await visit([good, good], "DENO_CERT", resuming), ["in", "in"]);
  const [first, second] = await visit([good, good], "DENO_CERT", resuming + ignoring);
  assertEquals(first, "in");
  assertMatch(second, /the session was resumed/);
});

Deno.test("if Deno ignores our getPeerCertificate, a bad chain is still not admitted", async () => {
  const prelude = `
    const { getPeerCertificate } = tls.TLSSocket.prototype;
    Object.defineProperty(tls.TLSSocket.prototype, "getPeerCertificate", {
      get: () => getPeerCertificate,
      set() {},
    });`;
  const withJunk = { ...good, cert: good.cert + NO_CERTIFICATE };
  const servers = [good, forged({ version1: true }), withJunk];
  const [sound, ...bad] = await visit(servers, "setDefaultCACertificates", prelude);
  assertEquals(sound, "in");
  assertMatch(bad[0], /signatures may be unchecked\. Pass the root as ca$/);
  // Deno throws where nobody can catch it, so this program may end before its third line.
  assertNotEquals(bad[1], "in");
});

Deno.test("if Deno drops getPeerCertificateChain, even a sound chain is refused", async () => {
  const prelude = `
    const { connect } = tls;
    tls.connect = (options) => {
      const socket = connect(options);
      socket._handle.getPeerCertificateChain = undefined;
      return socket;
    };`;
  assertMatch((await visit([good], "DENO_CERT", prelude))[0], /sent no certificate/);
});
