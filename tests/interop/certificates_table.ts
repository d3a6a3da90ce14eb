/** Has OpenSSL make a table of certificate chains, sound and unsound, and judge them. */

import { decode, tempFolder } from "../support/basics.ts";

/** The name of every peer, unless its row is about names. */
export const NAME = "www.good.test";

/** How a certificate differs from an ordinary one. Any other member is an extension. */
interface Traits {
  subject?: string;
  dates?: readonly [from: string, to: string];
  newKey?: string;
  keyOf?: Issued;
  signing?: string;
  version1?: boolean;
  [extension: string]: unknown;
}

interface Issued {
  /** The paths of the certificate and of its key. */
  cert: string;
  key: string;
}

export interface Row {
  name: string;
  /** Paths of the peer's chain, of its key, and of what the other side trusts. */
  cert: string;
  key: string;
  ca: string;
}

const P256 = "ec -pkeyopt ec_paramgen_curve:P-256";
const EXPIRED = { dates: ["20000101000000Z", "20010101000000Z"] } as const;
const CONFIG = `[ca]
default_ca = own
[own]
database = index
new_certs_dir = .
rand_serial = yes
unique_subject = no
default_md = default
policy = any
[any]
commonName = optional
[req]
distinguished_name = any
`;
const PERMITTED_WITH_MAXIMUM = "DER:3012a010300e8209676f6f642e74657374810101";
const SECTIONS = "[good]\nO = Good\n[other]\nO = Other\n";

/** Each of these is tried in each place of a chain. */
const ANYWHERE: Record<string, Traits> = {
  "nothing wrong": {},
  "expired": EXPIRED,
  "not valid yet": { dates: ["20990101000000Z", "21000101000000Z"] },
  "version 1": { version1: true },
  "CA:TRUE": { basicConstraints: "critical,CA:TRUE" },
  "CA:FALSE": { basicConstraints: "CA:FALSE" },
  "no basic constraints": { basicConstraints: null },
  "only keyCertSign": { basicConstraints: null, keyUsage: "keyCertSign" },
  "path length 0": { basicConstraints: "CA:TRUE,pathlen:0" },
  "path length 1": { basicConstraints: "CA:TRUE,pathlen:1" },
  "path length -1": { basicConstraints: "DER:30060101ff0201ff" },
  ...each("keyUsage", ["digitalSignature", "keyAgreement", "keyEncipherment", "cRLSign"]),
  ...each("keyUsage", ["critical,digitalSignature,keyCertSign", "DER:030100", "DER:0500"]),
  ...each("extendedKeyUsage", ["clientAuth", "serverAuth", "anyExtendedKeyUsage", "DER:3000"]),
  ...each("nsCertType", ["client", "server", "sslCA", "critical,client,server"]),
  "only nsCertType sslCA": { basicConstraints: null, nsCertType: "sslCA" },
  "only nsCertType emailCA": { basicConstraints: null, nsCertType: "emailCA" },
  ...each("1.2.3.4", ["DER:0500", "critical,DER:0500"]),
  ...each("subjectKeyIdentifier", ["none", "critical,hash", "DER:0500"]),
  ...each("authorityKeyIdentifier", ["issuer:always", "DER:3003800101", "DER:3003820101"]),
  "an OID that is cut short": {
    extendedKeyUsage: "DER:301706082b0601050507030106082b06010505070302060181",
  },
  ...each("crlDistributionPoints", ["URI:http://good.test/crl", "DER:30023000"]),
  ...each("subjectAltName", ["DER:3003020101"]),
  ...each("nameConstraints", ["DER:3003020101", PERMITTED_WITH_MAXIMUM]),
  "path length 256": { basicConstraints: "CA:TRUE,pathlen:256" },
  "valid since 1969": { dates: ["19690101000000Z", "20990101000000Z"] },
  ...each("certificatePolicies", ["1.2.3.4", "critical,1.2.3.4"]),
  ...each("proxyCertInfo", ["DER:300c300a06082b06010505071501"]),
  ...each("sbgp-autonomousSysNum", ["AS:64496"]),
};

/** Name constraints, each with peers on both sides of it. */
const CONSTRAINTS: [base: string, peers: Traits[]][] = [
  ["DNS:good.test", [
    ...["DNS:GOOD.test", "DNS:notgood.test", "DNS:bad.test", "IP:192.0.2.1"].map(alsoNamed),
    ...["a.good.test", "a.bad.test", "a bad.test"].map((name) => ({
      subject: `/CN=${name}`,
      subjectAltName: null,
    })),
    { subject: "/CN=a.bad.test" },
  ]],
  ["DNS:.good.test", ["DNS:good.test", "DNS:a.good.test"].map(alsoNamed)],
  ["IP:192.0.2.0/255.255.255.0", ["IP:192.0.2.9", "IP:192.0.3.9", "IP:::1"].map(alsoNamed)],
  ["email:good.test", [
    ...["email:a@good.test", "email:a@b.good.test"].map(alsoNamed),
    ...["good", "bad"].map((host) => alsoNamed(`otherName:1.3.6.1.5.5.7.8.9;UTF8:a@${host}.test`)),
    ...["good", "bad"].map((host) => ({ subject: `/CN=a/emailAddress=a@${host}.test` })),
  ]],
  ["email:a@good.test", ["email:a@GOOD.test", "email:A@good.test"].map(alsoNamed)],
  [
    "URI:.good.test",
    ["URI:a://b.good.test/c", "URI:a://bad.test/.good.test", "URI:a:b"].map(alsoNamed),
  ],
  [
    "dirName:good",
    ["/O=good/CN=a", "/O=Other/CN=a", "/CN=a/O=Good"].map((subject) => ({ subject })),
  ],
  [
    "IP:2001:db8::/ffff:fff8::",
    ["IP:2001:dbf::1", "IP:2001:dc0::1", "IP:32.1.13.184"].map(alsoNamed),
  ],
  ["email:.good.test", ["email:a@good.test", "email:a@b.GOOD.test"].map(alsoNamed)],
  ["URI:good.test", ["URI:a://good.test:1/c", "URI:a://b.good.test"].map(alsoNamed)],
  ["RID:1.2.3", ["RID:1.2.3"].map(alsoNamed)],
];

/** The keys of authorities, and how they sign. */
const ALGORITHMS = [
  ["rsa:2048", "-md sha256"],
  ["rsa:2048", "-md sha512"],
  ["rsa:2048", "-md sha1"],
  ["rsa:2048", "-sigopt rsa_padding_mode:pss -sigopt rsa_pss_saltlen:digest"],
  ["rsa:2048", "-md sha384 -sigopt rsa_padding_mode:pss -sigopt rsa_pss_saltlen:max"],
  ["rsa:1024", "-md sha256"],
  [P256, "-md sha384"],
  ["ec -pkeyopt ec_paramgen_curve:P-384", "-md sha256"],
  ["ec -pkeyopt ec_paramgen_curve:P-521", "-md sha256"],
  ["ec -pkeyopt ec_paramgen_curve:P-521", "-md sha512"],
  ["ed25519", ""],
  ["ed448", ""],
];

function each(extension: string, values: string[]) {
  return Object.fromEntries(
    values.map((value) => [`${extension} ${value}`, { [extension]: value }]),
  );
}

function alsoNamed(name: string): Traits {
  return { subjectAltName: `DNS:${NAME},${name}` };
}

export function makeTable() {
  const folder = tempFolder();
  const rows: Row[] = [];
  let files = 0;
  const newPath = () => `${folder.path}/${++files}`;

  function write(text: string, path = newPath()) {
    Deno.writeTextFileSync(path, text);
    return path;
  }

  function openssl(words: string, ...more: string[]) {
    const args = [...words.split(" ").filter(Boolean), ...more];
    const { success, stderr } = new Deno.Command("openssl", { args, cwd: folder.path })
      .outputSync();
    return { success, stderr: decode(stderr) };
  }

  function insist(words: string, ...more: string[]) {
    const { success, stderr } = openssl(words, ...more);
    if (!success) throw new Error(`Cannot run openssl ${words}: ${stderr}`);
  }

  const config = write(CONFIG);
  const requests: Record<string, string> = {};

  function requestFor(subject: string, key: string, keying: string) {
    const id = `${key} ${subject}`;
    if (!requests[id]) {
      insist(
        `req -new -config ${config} ${keying} -out ${requests[id] = newPath()} -subj`,
        subject,
      );
    }
    return requests[id];
  }

  /** With no `issuer`, it signs itself. */
  function issue(traits: Traits, issuer?: Issued): Issued {
    const { subject, dates, newKey = P256, keyOf, signing = "", version1, ...extensions } = traits;
    const [from, to] = dates ?? ["20200101000000Z", "20990101000000Z"];
    const [cert, key] = [newPath(), keyOf?.key ?? newPath()];
    const request = requestFor(
      subject!,
      key,
      keyOf ? `-key ${key}` : `-newkey ${newKey} -nodes -keyout ${key}`,
    );
    const lines = Object.entries(extensions).filter(([, value]) => value)
      .map(([name, value]) => `${name} = ${value}\n`).join("") || "subjectKeyIdentifier = hash\n";
    const signer = issuer
      ? `-cert ${issuer.cert} -keyfile ${issuer.key}`
      : `-selfsign -keyfile ${key}`;
    write("", `${folder.path}/index`);
    insist(
      `ca -batch -notext -preserveDN -config ${config} -in ${request} -out ${cert} ${signer} ` +
        `${signing} -startdate ${from} -enddate ${to}`,
      ...version1 ? [] : ["-extfile", write(lines + SECTIONS)],
    );
    return { cert, key };
  }

  const authority = (traits: Traits = {}, issuer?: Issued) =>
    issue({ subject: `/O=Good/CN=ca ${files}`, basicConstraints: "CA:TRUE", ...traits }, issuer);
  const leaf = (traits: Traits = {}, issuer?: Issued) =>
    issue({ subject: "/O=Good/CN=peer", subjectAltName: `DNS:${NAME}`, ...traits }, issuer);
  const join = (all: Issued[]) =>
    write(all.map(({ cert }) => Deno.readTextFileSync(cert)).join(""));
  const add = (name: string, sent: Issued[], trusted: Issued[]) =>
    rows.push({ name, cert: join(sent), key: sent[0].key, ca: join(trusted) });

  /** Adds `issuer` in both of the places that an intermediate can have. */
  function addBeneath(name: string, peer: Issued, issuer: Issued, above = root) {
    add(`intermediate: ${name}`, [peer, issuer], [above]);
    add(`intermediate in ca: ${name}`, [peer], [issuer, above]);
  }

  const root = authority({ subject: "/O=Good/CN=root" });
  const middle = authority({ subject: "/O=Good/CN=middle" }, root);
  const peer = leaf({}, middle);
  const roots = [root];
  // It has the root's name, and no key identifier that would give it away.
  const impostor = authority({ subject: "/O=Good/CN=root", subjectKeyIdentifier: "none" });
  const bystander = authority({ version1: true });

  // Each has the name and the key of the one that it stands in for, so the rest of the chain fits.
  const otherRoot = (traits: Traits) =>
    authority({ subject: "/O=Good/CN=root", keyOf: root, ...traits });
  const otherMiddle = (traits: Traits) =>
    authority({ subject: "/O=Good/CN=middle", keyOf: middle, ...traits }, root);
  const otherPeer = (traits: Traits) => leaf({ keyOf: peer, ...traits }, middle);

  for (const [name, traits] of Object.entries(ANYWHERE)) {
    const pinned = leaf({ keyOf: peer, ...traits });
    add(`pinned: ${name}`, [pinned], [pinned]);
    add(`leaf: ${name}`, [otherPeer(traits), middle], [root]);
    addBeneath(name, peer, otherMiddle(traits));
    add(`root: ${name}`, [peer, middle], [otherRoot(traits)]);
    const forged = authority({ subject: "/O=Good/CN=middle", keyOf: middle, ...traits }, impostor);
    add(`forged intermediate: ${name}`, [peer, forged], [root]);
    add(`forged intermediate beside version 1: ${name}`, [peer, forged, bystander], [root]);
    add(`forged leaf: ${name}`, [leaf({ keyOf: peer, ...traits }, impostor)], [root]);
  }

  for (const [base, peers] of CONSTRAINTS) {
    const issued = peers.map(otherPeer);
    for (const list of ["permitted", "excluded"]) {
      const nameConstraints = `critical,${list};${base}`;
      const [top, issuer] = [otherRoot({ nameConstraints }), otherMiddle({ nameConstraints })];
      for (const [i, own] of issued.entries()) {
        const name = `${list} ${base} for ${JSON.stringify(peers[i])}`;
        add(`intermediate: ${name}`, [own, issuer], [root]);
        add(`root above ca: ${name}`, [own], [middle, top]);
      }
    }
  }

  for (const [newKey, signing] of ALGORITHMS) {
    // With no key identifier, only the signature tells the two apart.
    const subject = `/CN=twin ${roots.length}`;
    const [real, forger] = [0, 1].map(() => authority({ subject, newKey }));
    roots.push(real);
    const traits = {
      subject: "/O=Good/CN=middle",
      keyOf: middle,
      signing,
      authorityKeyIdentifier: "none",
    };
    addBeneath(`signed by ${newKey} ${signing}`, peer, authority(traits, real), real);
    addBeneath(`forged by ${newKey} ${signing}`, peer, authority(traits, forger), real);
  }

  const stranger = authority();
  add("chain: the root is sent too, out of order", [peer, root, stranger, middle], [root]);
  add("chain: a version 1 root is sent too", [peer, middle, bystander], [root]);
  const forClients = authority({ extendedKeyUsage: "clientAuth" });
  add("chain: a root for clients is sent too", [peer, middle, forClients], [root]);
  add("chain: the intermediate is missing", [peer], [root]);
  add("chain: a stranger's root is sent", [leaf({}, stranger), stranger], [root]);
  add("chain: self-signed", [leaf()], [root]);
  add("ca: another root", [peer, middle], [stranger]);
  add("ca: the intermediate alone", [peer, middle, root], [middle]);
  add("ca: the leaf alone", [peer, middle, root], [peer]);
  add("ca: the leaf and the root", [peer, middle], [peer, root]);
  add("ca: the leaf and a root, with no way between", [peer], [peer, root]);

  const alice = leaf({ subject: "/CN=alice", basicConstraints: "CA:FALSE" });
  add("ca: a pinned member among others", [alice], [leaf(), alice, root]);
  add("ca: a pinned member signs another", [leaf({ subject: "/CN=admin" }, alice), alice], [alice]);
  add("ca: a pinned member signs its own name", [leaf({ subject: "/CN=alice" }, alice)], [alice]);
  add("ca: a pinned member's key in a new certificate", [
    leaf({ subject: "/CN=alice", keyOf: alice }),
  ], [alice]);

  const renewing = { subject: "/CN=renewed", keyOf: middle };
  const [oldRoot, newRoot] = [authority({ ...renewing, ...EXPIRED }), authority(renewing)];
  const [old, current] = [authority({ ...renewing, ...EXPIRED }, root), authority(renewing, root)];
  const unfit = authority({ ...renewing, keyUsage: "cRLSign" }, root);
  const renewed = leaf({}, current);
  add("ca: a root and its renewal", [renewed], [oldRoot, newRoot]);
  add("ca: a root that was also cross-signed", [renewed, old], [newRoot]);
  add("chain: an intermediate and its renewal", [renewed, old, current], [root]);
  add("chain: an unfit intermediate before a fit one", [renewed, unfit, current], [root]);
  add("chain: an unfit intermediate behind a decoy", [renewed, newRoot, unfit], [root]);

  const [a, b] = ["/CN=a", "/CN=b"].map((subject) => authority({ subject }));
  const circle = [
    authority({ subject: "/CN=a", keyOf: a }, b),
    authority({ subject: "/CN=b", keyOf: b }, a),
  ];
  add("ca: two authorities that sign each other", [leaf({}, a)], circle);
  add("chain: two authorities that sign each other", [leaf({}, a), ...circle], [root]);

  const short = authority({ subject: "/CN=short", basicConstraints: "CA:TRUE,pathlen:0" }, root);
  for (const subject of ["/CN=short", "/CN=another"]) {
    const next = authority({ subject }, short);
    add(`chain: path length 0 above ${subject}`, [leaf({}, next), next, short], [root]);
    add(`ca: path length 0 above ${subject}`, [leaf({}, next), next], [short, root]);
  }

  for (
    const name of [
      "DNS:*.good.test",
      "DNS:WWW.Good.test",
      "DNS:*.test",
      "DNS:*.*.test",
      "DNS:good.test",
      `URI:${NAME}`,
    ]
  ) {
    add(`leaf: named ${name}`, [leaf({ subjectAltName: name }, root)], [root]);
  }

  return {
    rows,
    /** The path of the root that most rows trust. */
    root: root.cert,
    /** The path of a file with that root, and with one for each signature algorithm. */
    roots: join(roots),
    /** Whether OpenSSL accepts the chain of `row`. */
    accepts({ cert, ca }: Row, purpose: "sslclient" | "sslserver") {
      const name = purpose === "sslserver" ? `-verify_hostname ${NAME}` : "";
      const trust = `-no-CApath -no-CAstore -CAfile ${ca} -untrusted ${cert}`;
      return openssl(`verify -purpose ${purpose} ${name} ${trust} ${cert}`).success;
    },
    /** A peer of `root` that expires at `date`. */
    expiring(date: Date): Row {
      const to = date.toISOString().replace(/\.\d+|[-T:]/g, "");
      return { name: "expiring", ...leaf({ dates: [EXPIRED.dates[0], to] }, root), ca: root.cert };
    },
    [Symbol.dispose]: folder[Symbol.dispose],
  };
}
