/** OpenSSL judges a table of chains, and both sides of our TLS have to agree with it. */

import { assert, assertEquals, assertGreater } from "@std/assert";
import { readPem } from "../../servers/streams/tls/x509/pem.ts";
import { Process } from "../heartbeat/harness.ts";
import { run } from "../support/program.ts";
import { MODES, named, serve } from "../support/servers.ts";
import { oneRunner } from "../support/tls.ts";
import { Doorman } from "./certificates_handler.ts";
import { makeTable, NAME, type Row } from "./certificates_table.ts";
import { lineFrom, outputOf } from "./programs.ts";

const PEER = `${import.meta.dirname}/certificates_peer.py`;
const VERSIONS = ["TLSv1_2", "TLSv1_3"];

/** The rows that we may refuse though OpenSSL does not. `docs/tls.md` lists the same. */
const STRICTER = [
  /^(leaf|pinned): version 1/,
  /^leaf: (CA:TRUE|path length)/,
  /^(leaf|pinned|intermediate): (nsCertType|certificatePolicies) critical/,
  /^(leaf|pinned): sbgp/,
  /^intermediate: (permitted|excluded) (email|URI|dirName):(?!.*otherName)/,
  /^intermediate: signed by (.*sha1|rsa:1024|ed448|.*saltlen:max)/,
  /^(leaf|pinned|intermediate): valid since 1969/,
  /^intermediate: path length 256/,
  /^chain: path length 0 above \/CN=short/,
];

/** OpenSSL's server will not sign with these in TLS 1.2, so there is no handshake to judge. */
const UNSERVED = /^(leaf|pinned): keyUsage key(Agreement|Encipherment)$/;

/** These differ only in a hint at which root signed them, and we cannot see Deno's roots. */
const NEEDS_THE_ROOT = /^intermediate: authorityKeyIdentifier DER/;

type Table = ReturnType<typeof makeTable>;

/** The rows in each version of TLS, with OpenSSL's verdict. */
function judged(table: Table, rows: Row[], purpose: "sslclient" | "sslserver") {
  return rows.flatMap((row) => {
    const accepted = table.accepts(row, purpose);
    // A `ca` with nothing readable in it is a `TypeError`, so there is no handshake to judge.
    if (readPem(Deno.readTextFileSync(row.ca)).length === 0) {
      assert(!accepted, row.name);
      return [];
    }
    return VERSIONS.map((version) => ({ ...row, version, accepted }));
  });
}

type Judged = ReturnType<typeof judged>;

/** `outcomes` says, for each row, whether we trusted the peer on each of its visits. */
function assertAgrees(rows: Judged, outcomes: boolean[][]) {
  const disagreements = rows.flatMap(({ name, version, accepted }, i) => {
    const excused = accepted && STRICTER.some((pattern) => pattern.test(name));
    if (excused || outcomes[i].every((trusted) => trusted === accepted)) return [];
    return `${accepted ? "stricter" : "LAXER"} in ${version} [${outcomes[i]}]: ${name}`;
  });
  assertEquals(disagreements, []);
  for (const verdict of [true, false]) {
    assertGreater(rows.filter(({ accepted }) => accepted === verdict).length, rows.length / 10);
  }
}

function saved(table: Table, rows: object[]) {
  Deno.writeTextFileSync(`${table.root}.json`, JSON.stringify(rows));
  return `${table.root}.json`;
}

async function visitAsClients(table: Table, rows: object[], server: string) {
  await using s = serve(server, Doorman, oneRunner(server));
  const command = ["python3", PEER, "client", JSON.stringify(s.address), saved(table, rows)];
  const visits: (Record<string, boolean> | null)[] = JSON.parse(await outputOf(command));
  assertEquals(s.log.errors, []);
  return visits;
}

/** Connects twice to a server of each row, from a program that has only the net permission. */
async function visitServers(table: Table, rows: Judged, trusting: string) {
  await using peer = new Process(["python3", PEER, "server", saved(table, rows)]);
  const [port] = await lineFrom(peer, /^\d+$/);
  const options = rows.map(({ ca }) => ({
    serverName: NAME,
    ca: trusting === "ca" ? Deno.readTextFileSync(ca) : undefined,
  }));
  const roots = Deno.readTextFileSync(table.roots).split(/(?=-----BEGIN)/);
  const source = `
    process.getBuiltinModule("node:tls").${trusting}?.(${JSON.stringify(roots)});
    async function visit(tls) {
      try {
        using socket = await S.createConnection(["127.0.0.1", ${port}], { tls });
        return (await socket.recv(9)).length > 0;
      } catch (error) {
        if (error.message.startsWith("Cannot start TLS: ")) return false;
        throw error;
      }
    }
    const outcomes = [];
    for (const tls of ${
    JSON.stringify(options)
  }) outcomes.push([await visit(tls), await visit(tls)]);
    console.log(JSON.stringify(outcomes));`;
  const wrapper = ["env", `${trusting === "ca" ? "DENO_CERT" : trusting}=${table.roots}`];
  await using program = run(source, { flags: ["--allow-net=127.0.0.1", "--no-prompt"], wrapper });
  const { code, stdout, stderr } = await program.ended;
  assertEquals(code, 0, stderr);
  return JSON.parse(stdout);
}

Deno.test("a chain is trusted when OpenSSL trusts it, and never otherwise", async (t) => {
  using table = makeTable();
  const clients = judged(table, table.rows, "sslclient");

  for (const server of named(MODES, ["TCP", "UnixStream"])) {
    // Every server runs the same check, so one gets the whole table.
    const rows = clients.filter(({ name }) =>
      server === "AsyncTCPServer" || /^(ca|chain):/.test(name)
    );
    await t.step(`${server}: a client's, fresh and with our ticket or another's`, async () => {
      const visits = await visitAsClients(table, rows, server);
      const outcomes = visits.map((one) => one ? [one.fresh, one.resumed, one.foreign] : [false]);
      assertAgrees(rows, outcomes);
      assertGreater(visits.filter((one) => one?.hadForeign).length, rows.length * 0.8);
    });
  }

  await t.step("a client's that has expired since its ticket was made", async () => {
    for (const version of VERSIONS) {
      // On a slow machine it may expire before the first visit, which shows nothing.
      for (let seconds = 2;; seconds *= 2) {
        const end = Date.now() + seconds * 1000;
        const row = { ...table.expiring(new Date(end)), version, resumeAt: end / 1000 };
        const [visit] = await visitAsClients(table, [row], "AsyncTCPServer");
        assert(!table.accepts(row, "sslclient") && seconds < 60);
        assertEquals([visit!.resumed, visit!.foreign], [false, false]);
        if (visit!.fresh) break;
      }
    }
  });

  const servers = judged(table, table.rows, "sslserver")
    .filter(({ name, version }) => version !== "TLSv1_2" || !UNSERVED.test(name));

  await t.step("a server's, against ca", async () => {
    assertAgrees(servers, await visitServers(table, servers, "ca"));
  });

  const roots = Deno.readTextFileSync(table.roots);
  const rooted = servers.filter(({ name, ca }) =>
    roots.includes(Deno.readTextFileSync(ca)) && !NEEDS_THE_ROOT.test(name)
  );
  const forged = rooted.filter(({ name }) => name.includes("forged"));
  assert(forged.length > 200 && forged.every(({ accepted }) => !accepted));
  for (const way of ["DENO_CERT", "NODE_EXTRA_CA_CERTS", "setDefaultCACertificates"]) {
    await t.step(`a server's, against the roots of ${way}`, async () => {
      assertAgrees(rooted, await visitServers(table, rooted, way));
    });
  }
});
