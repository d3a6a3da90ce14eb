import { assert, assertEquals, assertMatch, assertThrows } from "@std/assert";
import fc from "fast-check";
import { Buffer } from "node:buffer";
import { isIPv4 } from "node:net";
import { readHostFile } from "../../heartbeat/cli/lists/host_file.ts";
import { canonicalName, isName } from "../../heartbeat/protocol/host_name.ts";
import { scratch } from "./harness.ts";
import { OTHER_FORMATS } from "./other_formats.ts";

const SEEDED = { seed: 43278, numRuns: 200 };

function read(content: string | Uint8Array, maxHosts = 1_000_000) {
  using folder = scratch();
  const warnings: string[] = [];
  const onWarning = (warning: string) => warnings.push(warning.replace(/^"[^"]*",? /, ""));
  const hosts = readHostFile(folder.write("hosts", content), { maxHosts, onWarning });
  return { hosts: hosts.map(canonicalName), warnings };
}

function assertClean(content: string | Uint8Array, hosts: string[]): void {
  assertEquals(read(content), { hosts, warnings: [] }, Deno.inspect(content));
}

function assertDoubt(content: string | Uint8Array, hosts: string[], warning: RegExp): void {
  const result = read(content);
  assertEquals(result.hosts, hosts);
  assertMatch(result.warnings.join("\n"), warning);
}

Deno.test("an inventory gives its hosts, and none of its groups or variables", () => {
  const inventory = `; old, host
    mail.example.com.
    [web]
    web-[1:2] ; server
    [db] # primary
    db-1 ansible_host=192.0.2.7 motd="a, host"
    [2001:db8::a]
    [prod:children]
    web
    db
    [all:vars]
    ansible_user=deploy
    ntp_server = 192.0.2.1
    [backup]
    db-1`;
  assertClean(inventory, ["mail.example.com", "web-1", "web-2", "db-1", "2001:db8::a"]);
});

Deno.test("no comment or variable of an inventory is taken for a table's header", () => {
  for (
    const line of [";name", ";host, ip", "; old; name", "a ; name", "a ; b, name", "a x=b,name"]
  ) {
    assertClean(`${line}\na\nb`, ["a", "b"]);
  }
  assertClean(";Name;Role\n;a;web", ["a"]);
});

Deno.test("ranges are read as Ansible reads them", () => {
  assertClean("w[08:10].a", ["w08.a", "w09.a", "w10.a"]);
  assertClean("w[:1]", ["w0", "w1"]);
  assertClean("w[1:6:2]", ["w1", "w3", "w5"]);
  assertClean("r[a:b]-[9:10]", ["ra-9", "ra-10", "rb-9", "rb-10"]);
  assertClean("192.0.2.[1:2]", ["192.0.2.1", "192.0.2.2"]);
  for (const odd of ["w[3:1]", "w[1-3]", "w[1:3:0]", "w[1:c]", "w{1..3}", "w*"]) {
    assertDoubt(odd, [odd], /^line 1: .* looks like a pattern/);
  }
});

Deno.test("a range past --max-hosts is refused before its names are made", () => {
  for (const range of ["w[1:99999999999999999999999]", "[1:9999]x[1:9999]y[1:9999]"]) {
    assertThrows(() => read(`a\n${range}`), Error, `line 2: "${range}" makes more than 1000000`);
  }
  assertThrows(() => read("a[1:2]\nb[1:2]", 3), Error, "line 2");
  assertEquals(read("a[1:3]\n[again]\na[1:3]", 3).hosts.length, 3);
  assertEquals(read("a\nb", 1).hosts, ["a", "b"]);
});

Deno.test("a host that was added below the variables or the groups gets a warning", () => {
  assertDoubt("a\n[all:vars]\nx=1\nweb-9", ["a"], /^line 4: it is left out.*variables$/);
  assertDoubt("[g]\na\n[all:children]\ng\nweb-9", ["a"], /^line 5: "web-9" is left out/);
});

Deno.test("in an inventory, a port is not a part of the name", () => {
  assertDoubt("[g]\nw[1:2]:22\n192.0.2.7:22", ["w1", "w2", "192.0.2.7"], /line 3: .*its port/);
});

Deno.test("an export gives the column of its hosts", () => {
  const exports = [
    "Name,IP,Role\nweb-1,192.0.2.7,web",
    '"Hostname"\n"WEB-1"',
    'sep=;\n"Host name"\n"web-1"',
    "Role;Host name\r\nweb;web-1\r\n;\r\nRole;Host name\r\n",
    "id\tFQDN\tnote\n7\tweb-1.\track #4",
    '#TYPE Computer\nNote,ComputerName\n"two\nlines, ""quoted""",web-1\n# ,web-2',
    "| IP | Host |\n|---|---|\n| 192.0.2.7 | web-1 |",
    "Name\n----\nweb-1",
    Buffer.from("Name,Site\nweb-1,Zürich", "latin1"),
  ];
  for (const content of exports) assertClean(content, ["web-1"]);
});

Deno.test("a header that begins with # is a header, and a comment stays a comment", () => {
  const table = "#,Hostname,IP\n1,web-1,192.0.2.1\n#2,old,192.0.2.2\n3,web-3,192.0.2.3";
  const tables = [
    ...[",", ";", "\t", " | "].map((delimiter) => table.replaceAll(",", delimiter)),
    `# Exported today\n${table.replace("\n", "\n\n")}`,
    table.replace("#", "#ID"),
    ...["", "1.0", "A1"].map((number) => table.replace("\n1", `\n${number}`)),
    "| # | Name |\n|---|---|\n| 1 | web-1 |\n| 2 | web-3 |",
  ];
  for (const content of tables) assertClean(content, ["web-1", "web-3"]);
  for (const comment of ["#,Hostname,IP", "#\tname", "# old; name", "#, host"]) {
    for (
      const rest of ["a", "a,,", "a\tx=1", "a ; rack", "Id,Role,Name\n1,web,a", "Id\tName\n1\ta"]
    ) {
      assertClean(`${comment}\n${rest}`, ["a"]);
    }
    for (const rest of ["12 ; rack", "12\t", "12\tx=1"]) {
      assertDoubt(`${comment}\n${rest}`, ["12"], /number/);
    }
  }
});

Deno.test("a single column is read without the empty ones beside it", () => {
  for (const row of ["%,,", "%;;", "%\t\t", ",%,", '"%","",""', "% , ,", "|%|", '""\t"%"']) {
    const rows = ["web-01", "", "web-02"].map((name) => row.replace("%", name));
    assertClean(rows.join("\r\n"), ["web-01", "web-02"]);
  }
  assertClean("Name,,\nweb-01,,", ["web-01"]);
  assertDoubt("server,,\nweb-01,,", ["web-01"], /^line 1: "server" is taken as a header$/);
});

Deno.test("one name with different addresses gets a warning with both lines", () => {
  const files = [
    "Name,Instance ID,Private IP address\nweb,i-1,192.0.2.1\ndb,i-2,192.0.2.2\nweb,i-3,192.0.2.3",
    "Name;IPv6\nweb;2001:db8::1\ndb;\nweb;2001:db8::2",
    "[a]\nweb ansible_host=192.0.2.1\ndb\nweb ansible_host=192.0.2.3",
  ];
  for (const file of files) {
    assertDoubt(
      file,
      ["web", "db"],
      /^line 4: "web" is on line 2 too, with another address[^\n]*$/,
    );
  }
  assertMatch(read("Name,IP\nweb,192.0.2.1\nWEB.,192.0.2.2").warnings[0], /^line 3: .* line 2 too/);
  assertClean("Name,IP,Role\nweb,,a\nweb,2001:DB8::1,b\nweb,2001:db8:0::1,c\nweb,,d", ["web"]);
});

Deno.test("a file in another tool's format is refused as what it is", () => {
  for (const [format, samples] of Object.entries(OTHER_FORMATS)) {
    for (const sample of samples) {
      for (const content of [sample, `# Ours\r\n\r\n${sample.replaceAll("\n", "\r\n")}`]) {
        const { message } = assertThrows(() => read(content), Error, undefined, content);
        assertEquals(message.split("looks like ")[1], `${format}; convert it to one host a line`);
      }
    }
  }
  assertClean("192.0.2.1 ansible_user=a\nhost ansible_port=22", ["192.0.2.1", "host"]);
  assertClean("192.0.2.1 ; old\n[a:vars]\nx={'targets': 1}", ["192.0.2.1"]);
});

Deno.test("a table with spaces between its cells is refused as that, whatever its headings", () => {
  const tables = [
    "Host IP\nweb-1 192.0.2.1\ndb-1 192.0.2.2",
    "HOST    ROLE\n----    ----\nweb-1   web",
    "Host Role\nalpha web",
    ...["controller", "logserver", "localhost", "userdb", "proxyserver", "sendmail"]
      .map((host) => `Host IP\n${host} 192.0.2.1`),
    "IP Hostname\n192.0.2.1 web-1",
    "Name IP Role\nlogin 192.0.2.1 web",
  ];
  for (const content of tables) {
    assertThrows(
      () => read(content),
      Error,
      "line 1: the file looks like a table with spaces",
      content,
    );
  }
  for (
    const content of ["Host ip\nHostName 192.0.2.1", "Host server\n  ForwardX11 yes", "Host a"]
  ) {
    assertThrows(() => read(content), Error, "an ssh config", content);
  }
});

Deno.test("what a failed export leaves is refused, with its line and its cause", () => {
  const hosts = ["web-1", "host", "db-1"];
  const causes = {
    "line 1: it looks like JSON": [
      ...[hosts, hosts.slice(0, 1), [], {}, [hosts], [{ name: "a" }], { id: 1, host: "a" }]
        .flatMap((value) => [JSON.stringify(value), JSON.stringify(value, null, 2)]),
      ...['["web-1","we', "[ ]", "['web-1', 'db-1']", "[web-1,db-1]", '{"error":"denied"}'],
    ],
    "line 3: it looks like JSON": ['a\nb\n{"error":"denied"}', 'Id,Name\n1,a\n{"error":"denied"}'],
    "line 1: it looks like HTML or XML": [
      ...["<!DOCTYPE html>\n<p>Sign in", "<html>\n<body>\n", "<h1>Forbidden</h1>"],
      '<?xml version="1.0"?>',
    ],
    "looks like the output of a failed export": [
      ...["null\nnull\n", "None", "undefined", '"Unauthorized"', "# Ours\n503", "---\nhosts:\n"],
      ...["System.Object[]", "<none>"],
    ],
  };
  for (const [cause, contents] of Object.entries(causes)) {
    for (const content of contents) assertThrows(() => read(content), Error, cause, content);
  }
});

Deno.test("a list that only resembles a failed export is read", () => {
  assertClean("error\nnull\nweb-1", ["error", "null", "web-1"]);
  assertClean("timeout.", ["timeout"]);
  assertClean("[1:2]-a\n[::1]\n[g]\nb x=[1,2]", ["1-a", "2-a", "::1", "b"]);
  assertClean('Tags\tName\n{"a":1}\tweb-1\n<b>x</b>\tweb-2', ["web-1", "web-2"]);
  assertDoubt('a\n[g:vars]\nx=[\n{"b":1}]', ["a"], /^line 4: it is left out/);
  assertDoubt("a\n<none>", ["a", "<none>"], /^line 2: /);
  assertDoubt("<Draft>\nName,Role\na,b", ["a"], /above the header/);
});

Deno.test("what is doubtful in a table gets a warning with its line", () => {
  const doubts: [string, RegExp][] = [
    ["Our fleet,\nName,Role\nweb-1,web", /^line 1: .*above the header$/],
    ["Name,Cost\nweb-1,3\nTotal,3", /^line 3: it is left out/],
    ["Name,IP\n,192.0.2.7\nweb-1,192.0.2.8", /^line 2: it is left out/],
    ["Name,Hostname\nShop,web-1", /^line 1: .*the column "Hostname"/],
    ["Name,Role\nweb-1,a,b", /^line 2: .*3 cells and the header 2$/],
    ["Name,Role\nweb-1,a\n192.0.2.256,b", /^line 3: .*IPv4/],
    ["Hostname\nweb-1", /^line 1: "Hostname" is taken as a header$/],
  ];
  for (const [content, warning] of doubts) assertDoubt(content, ["web-1"], warning);
  assertDoubt("Asset,IP\nweb-1,192.0.2.7", ["192.0.2.7"], /the column "IP"/);
});

Deno.test("a first line that may be a host or a header is a host, with a warning", () => {
  for (const first of ["server", "Asset", '"asset"']) {
    const name = first.toLowerCase().replaceAll('"', "");
    assertDoubt(`${first}\nweb-1`, [name, "web-1"], /^line 1: .*comment out a header$/);
  }
});

Deno.test("a line that is probably not a bare host is taken as it stands, with a warning", () => {
  const doubts = {
    "web-1:9100": "a port",
    "root@web-1": "a user",
    "http://web-1/": "a URL",
    "web-1,web-2": "a row or a list",
    "web-1,192.0.2.7,server": "a row or a list",
    "web-1,server": "a row or a list",
    "ansible_user=deploy": "a setting",
    "hosts:": "YAML",
    "web–1": "seldom",
    "ｗeb-1": "seldom",
    "12": "a number",
  };
  for (const [line, cause] of Object.entries(doubts)) {
    assertDoubt(`a\n\n${line}`, ["a", line], new RegExp(`^line 3: "${line}" .*${cause}`));
  }
});

Deno.test("a file that is doubtful throughout gets ten warnings and a count", () => {
  const { warnings } = read(Array.from({ length: 50 }, (_, n) => `w[1:3]-${n}:80`).join("\n"));
  assertEquals([warnings.length, warnings[10]], [11, "has 40 more doubtful lines"]);
});

Deno.test("a file in two encodings is never misread in silence", () => {
  for (const swap of [false, true]) {
    const utf16 = (text: string) => Buffer.from(text, "utf16le")[swap ? "swap16" : "valueOf"]();
    const mixed = (added: string, ...more: Uint8Array[]) =>
      Buffer.concat([utf16("\uFEFFweb-1\r\n"), Buffer.from(added), ...more]);
    for (const added of ["web-2\n", "web-22\n", "web-2\r\n", "web-2", "db-1\ndb-2\n"]) {
      assertThrows(() => read(mixed(added)), Error, "line 2: the file is UTF-16, with plain text");
    }
    for (const content of [mixed("db-1"), mixed("café\n"), mixed("web-2\n", utf16("web-3\r\n"))]) {
      assertMatch(read(content).warnings[0], /^line 2: it looks as if the file is UTF-16/);
    }
    assertClean(utf16("\uFEFF北京-1\r\nсервер\r\n"), ["北京-1", "сервер"]);
  }
  const added = Buffer.concat([Buffer.from("web-1\n"), Buffer.from("web-2\r\n", "utf16le")]);
  assertMatch(assertThrows(() => read(added), Error).message, /line 2: .*seems to be UTF-16/);
});

Deno.test("a refusal shows what cannot be seen, and knows a workbook", () => {
  assertThrows(() => read("web\u200b-1"), Error, 'line 1: "web\\u{200b}-1" is not one host');
  assertThrows(() => read("PK\x03\x04\x14\0"), Error, "export the list as CSV");
});

const hostNames = fc.uniqueArray(
  fc.oneof(fc.stringMatching(/^[a-zé][a-z_-]{0,8}\d(\.[a-z]{1,6}){0,2}$/), fc.ipV4()),
  { minLength: 1, maxLength: 8 },
);

const saving = fc.record({
  newline: fc.constantFrom("\n", "\r\n", "\r"),
  ending: fc.nat(2),
  encoding: fc.constantFrom<BufferEncoding>("utf8", "utf16le"),
  marked: fc.boolean(),
}).map(({ newline, ending, encoding, marked }) => (lines: string[]) => {
  const mark = marked || encoding !== "utf8" ? "\uFEFF" : "";
  return Buffer.from(mark + lines.join(newline) + newline.repeat(ending), encoding);
});

Deno.test("any hosts come back from a list or an inventory, however it is laid out", () => {
  const before = fc.constantFrom("", "# a, b", "; host", "[g]", "[g:vars]\na = 1\n[h]", " \t");
  const after = fc.constantFrom(
    "",
    " ",
    " # name",
    " ; rack 4",
    "\tansible_port=22",
    " a=1 b='c d'",
  );
  const layout = fc.array(fc.tuple(before, after), { minLength: 8, maxLength: 8 });
  const property = fc.property(hostNames, layout, saving, (hosts, layout, save) => {
    const lines = hosts.flatMap((host, n) => [...layout[n][0].split("\n"), host + layout[n][1]]);
    assertClean(save(lines), hosts);
  });
  fc.assert(property, SEEDED);
});

Deno.test("any hosts come back from a table, whatever its other cells hold", () => {
  const table = fc.record({
    delimiter: fc.constantFrom(",", ";", "\t"),
    heading: fc.constantFrom("Name", "host_name", "FQDN", "Computer Name"),
    column: fc.nat(2),
    quoteAll: fc.boolean(),
    notes: fc.array(fc.string({ unit: fc.constantFrom(...'a ,;\t"#\n[é') }), { minLength: 16 }),
  });
  const property = fc.property(hostNames, table, saving, (hosts, table, save) => {
    const { delimiter, heading, column, quoteAll, notes } = table;
    const write = (cell: string) =>
      quoteAll || /[",;\t\n#]/.test(cell) ? `"${cell.replaceAll('"', '""')}"` : cell;
    const rows = [
      ["Role", "Note"].toSpliced(column, 0, heading),
      ...hosts.map((host, n) => notes.slice(2 * n, 2 * n + 2).toSpliced(column, 0, host)),
    ];
    assertClean(save(rows.map((row) => row.map(write).join(delimiter))), hosts);
  });
  fc.assert(property, SEEDED);
});

const PIECES = [..."[]:,;|\"'=#@.-a1", "name", "host", ":vars", "[1:2]", "192.0.2.", "256"];
const noise = (...more: string[]) => fc.string({ unit: fc.constantFrom(...PIECES, ...more) });

Deno.test("a file whose lines would each do as a name is refused only as a failed export", () => {
  const isBadAddress = (line: string) => /^\d+\.\d+\.\d+\P{L}*$/u.test(line) && !isIPv4(line);
  const lines = fc.array(noise().filter((line) => isName(line) && !isBadAddress(line)));
  const property = fc.property(lines, saving, (lines, save) => {
    let hosts;
    try {
      ({ hosts } = read(save(lines)));
    } catch (error) {
      assertMatch((error as Error).message, /looks like (JSON|the output of a failed export)/);
      return assert(lines.some((line) => /^\[|^-+$|:$|^["']/.test(line)));
    }
    assert(hosts.every(isName));
  });
  fc.assert(property, { ...SEEDED, numRuns: 1000 });
});

Deno.test("any file gives ordinary hosts, or a warning or a refusal with a line", () => {
  const property = fc.property(noise(" ", "\n", "\n", "\t", "\0"), (content) => {
    let result;
    try {
      result = read(`# UTF-8\n${content}`);
    } catch (error) {
      return assertMatch((error as Error).message, /^Cannot read ".*", line \d+: /);
    }
    if (result.warnings.length > 0) assertMatch(result.warnings[0], /^line \d+: /);
    else for (const host of result.hosts) assertMatch(host, /^\w[\w.-]*$|^[\da-f]*:[\da-f:]+$/);
  });
  fc.assert(property, { ...SEEDED, numRuns: 1000 });
});

Deno.test("a quote that is never closed swallows no host, however long its line", () => {
  assertClean(`Name,Note\nweb-1,"${"x".repeat(9_000_000)}\nweb-2,b`, ["web-1", "web-2"]);
});

Deno.test("JSON or HTML in a table is refused, unless it is a cell beside a host", () => {
  assertDoubt("Tags,Name,Note\n[],web-1\n[],web-2,x", ["web-1", "web-2"], /^line 2: .*2 cells/);
  assertDoubt("Tags\tName\tNote\n{}\tweb-1", ["web-1"], /^line 2: .*2 cells/);
  assertDoubt(
    "| Host | IP |\n|--|--|\n| a | ::1 |\n<!-- end -->",
    ["a"],
    /^line 4: it is left out/,
  );
  const lines = ['{"error":"rate_limited","code":429}', '["a"]', '["a","b","c"]', "<html>"];
  for (const header of ["Name", "Name,IP", "Id,Name", "Id,Name,IP", "Id,IP,Name"]) {
    for (const line of lines) {
      assertThrows(() => read(`${header}\n${line}`), Error, "line 2: it looks like", header + line);
    }
  }
});

Deno.test("an error word is refused alone or under a header, but not in a row", () => {
  for (const word of ["error", "Unauthorized", "Terminated", "AccessDenied", "NotFound"]) {
    for (const header of ["", "Hostname\n", "Name\n----\n", "Name,IP\n"]) {
      assertThrows(() => read(header + word), Error, `"${word}" looks like the output of a failed`);
    }
    assertClean(`Name,IP\n${word},192.0.2.1`, [word.toLowerCase()]);
  }
  assertClean("Name\n----", []);
});

Deno.test("a header that begins with # does not need a perfect first row", () => {
  const tables = [
    "#,Hostname,IP,Notes\n1,web-1,192.0.2.1\n2,web-2,192.0.2.2,x",
    "#,Hostname,IP\nProduction,,\n1,web-1,192.0.2.1\n2,web-2,192.0.2.2",
    "#,Hostname,IP\nServers\n1,web-1,192.0.2.1,\n2,web-2,192.0.2.2",
    "#,Hostname,Rack\n1,web-1,rack #4\n2,web-2,rack #5",
    "#,Hostname,Type\nA,web-1,VM\nB,web-2,VM",
    "#Hostname,IP\nweb-1,192.0.2.1\nweb-2,192.0.2.2",
    "# Servers, by rack\n#,Hostname\n1,web-1\n2,web-2",
  ];
  for (const content of tables) assertEquals(read(content).hosts, ["web-1", "web-2"], content);
});

Deno.test("a comment with headings in it stays a comment above a list or another header", () => {
  const lists = [
    "Export of,today\nHostname,IP\na,192.0.2.1",
    "Role,Host\nweb,a",
    "Role;Name\nweb,db;a",
    "Name,\na,note",
    "a,, # note",
    "[g:vars]\nx=1,2\ny=3,4\nz=5,6\n[g]\na",
  ];
  for (const comment of ["#,Hostname", "#Hostname,IP", "# role, name"]) {
    for (const list of lists) assertEquals(read(`${comment}\n${list}`).hosts, ["a"], list);
    assertEquals(read(`${comment}\na\nb,c`).hosts, ["a", "b,c"]);
  }
});

Deno.test("a comment above a header is told from a header that is commented out", () => {
  for (
    const table of [
      "# Production, servers\nServer,\nweb-1,frontend\nweb-2,backend",
      "# Hosts, prod\nHost,\nweb-1,frontend\nweb-2,backend",
      "# Lab,Floor,Machines\nRoom,Host,Win11\nams,web-1,y\nams,web-2,n",
      "# Site,Hostname,Type\nlondon,web-1,server\nparis,web-2,vm",
    ]
  ) assertEquals(read(table).hosts, ["web-1", "web-2"], table);
});

Deno.test("a section of an unknown kind is read as hosts, with a warning", () => {
  assertDoubt("[web]\nweb-1\n[db:host]\ndb-1", ["web-1", "db-1"], /db:host.* of no known kind/);
});
