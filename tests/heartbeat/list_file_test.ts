import { assertEquals, assertFalse, assertMatch, assertThrows } from "@std/assert";
import { Buffer } from "node:buffer";
import { canonicalName } from "../../heartbeat/protocol/host_name.ts";
import { readHostFile } from "../../heartbeat/cli/lists/host_file.ts";
import { readKeyFile } from "../../heartbeat/cli/lists/key_file.ts";
import { KEY, scratch } from "./harness.ts";

function unexpected(warning: string): never {
  throw new Error(`Unexpected warning: ${warning}`);
}

const readKeys = (path: string) => readKeyFile(path, unexpected);
const readHosts = (path: string) => readHostFile(path, { maxHosts: 9, onWarning() {} });

/** The same lines as editors save them and people type them. */
function savings(lines: string[]): Record<string, string | Uint8Array> {
  const windows = `${lines.join("\r\n")}\r\n`;
  return {
    "no last newline": lines.join("\n"),
    "CRLF": windows,
    "CR": lines.join("\r"),
    "UTF-8 with a BOM": `\uFEFF${windows}`,
    "UTF-16LE": Buffer.from(`\uFEFF${windows}`, "utf16le"),
    "UTF-16BE": Buffer.from(`\uFEFF${windows}`, "utf16le").swap16(),
    "UTF-16LE with no BOM": Buffer.from(windows, "utf16le"),
    "UTF-16BE with no BOM": Buffer.from(windows, "utf16le").swap16(),
    "blank lines and padding": lines.map((line) => `\n \t${line}\u00a0 \n`).join(""),
    "comments": `# fleet\n${lines.map((line) => `${line} # rack 4\n`).join("")}`,
    "upper case": windows.toUpperCase(),
    "decomposed accents": windows.normalize("NFD"),
  };
}

Deno.test("an --expect file means the same however it was saved", () => {
  using folder = scratch();
  const hosts = ["web-1", "café#2", "192.0.2.7", "2001:db8::a"];
  for (const [how, content] of Object.entries(savings(hosts))) {
    assertEquals(readHosts(folder.write("hosts", content)).map(canonicalName), hosts, how);
  }
});

Deno.test("a key file means the same however it was saved", () => {
  using folder = scratch();
  const keys = [KEY, "fe".repeat(16)];
  for (const [how, content] of Object.entries(savings(keys))) {
    assertEquals(readKeys(folder.write("keys", content)), keys, how);
  }
});

Deno.test("a key that is not hexadecimal keeps its case", () => {
  using folder = scratch();
  const key = "q83vEjRWeJCrze8SNFZ4kKvN7xI0VniQ+/A=";
  assertEquals(readKeys(folder.write("keys", key)), [key]);
});

Deno.test("every spelling of an address is the one that a socket reports", () => {
  assertEquals(canonicalName("2001:0DB8:0000:0000:0000:0000:0000:000A"), "2001:db8::a");
  assertEquals(canonicalName("[0:0:0:0:0:0:0:1]"), "::1");
  assertEquals(canonicalName("fe80::1%eth0"), "fe80::1");
  assertEquals(canonicalName("::FFFF:192.0.2.7"), "192.0.2.7");
  assertEquals(canonicalName("AB:CD"), "ab:cd");
});

Deno.test("a line that cannot be read is named by its number", () => {
  using folder = scratch();
  const lines = ["web 1", "192.0.2.256", "192.0.2.07", "192.0.2.0/24", "192.0.2.7:43278", "a\0b"];
  for (const line of lines) {
    const path = folder.write("hosts", `web-1\r\n\r\n${line}\r\n`);
    assertThrows(() => readHosts(path), Error, `line 3: ${JSON.stringify(line)}`);
  }
  const latin1 = folder.write("hosts", Buffer.from("web-1\ncafé\n", "latin1"));
  assertThrows(() => readHosts(latin1), Error, "line 2: it is not UTF-8");
});

Deno.test("a short key is refused with the command that makes one, and is not shown", () => {
  using folder = scratch();
  const path = folder.write("keys", `${KEY}\nhunter2\n`);
  const error = assertThrows(() => readKeys(path), Error, "line 2: the key has 7 characters");
  assertFalse(error.message.includes("hunter2"));
  assertThrows(() => readKeys(path), Error, "openssl rand -hex 32");
});

Deno.test("a key file with no key is refused, and does not turn signing off", () => {
  using folder = scratch();
  assertThrows(() => readKeys(folder.write("keys", "# soon\n")), Error, "it has 0 keys");
});

Deno.test("a key with a variable's name or quotes gets a message with its line, and is not shown", () => {
  using folder = scratch();
  for (const line of [`KEY=${KEY}`, `HEARTBEAT_KEY="${KEY}"`, `'${KEY}'`]) {
    const warnings: string[] = [];
    const keys = readKeyFile(folder.write("keys", `# new\n${line}`), (text) => warnings.push(text));
    assertEquals(keys, [line]);
    assertMatch(warnings.join("\n"), /^".*", line 2: the whole line is taken as the key.*alone$/);
    assertFalse(warnings[0].includes(KEY.slice(0, 8)));
  }
  const path = folder.write("keys", `export KEY=${KEY}`);
  const { message } = assertThrows(() => readKeys(path), Error, "write the key alone");
  assertFalse(message.includes(KEY.slice(0, 8)));
});
