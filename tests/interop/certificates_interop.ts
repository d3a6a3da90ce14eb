/** OpenSSL judges a table of chains, and both sides of our TLS have to agree with it. */

import { assert, assertEquals, assertGreater } from "@std/assert";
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
    assertGreater(rows.filter(({ accepted }) => accepted === verdict).length, rows.length / 5);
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
async function visitServers(table: Table, rows: Judged, trusting: "ca" | "DENO_CERT") {
  await using peer = new Process(["python3", PEER, "server", saved(table, rows)]);
  const [port] = await lineFrom(peer, /^\d+$/);
  const options = rows.map(({ ca }) => ({
    serverName: NAME,
    ca: trusting === "ca" ? Deno.readTextFileSync(ca) : undefined,
  }));
  const source = `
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
  const wrapper = ["env", `DENO_CERT=${table.root}`];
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

  await t.step("a server's, against Deno's roots", async () => {
    const root = Deno.readTextFileSync(table.root);
    const rows = servers.filter(({ name, ca }) =>
      Deno.readTextFileSync(ca) === root && !NEEDS_THE_ROOT.test(name)
    );
    assertAgrees(rows, await visitServers(table, rows, "DENO_CERT"));
  });
});
