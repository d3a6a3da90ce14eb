import { assertEquals, assertMatch, assertStringIncludes } from "@std/assert";
import { attempt, exampleCommand, lineFrom, outputOf, startExample } from "../interop/programs.ts";
import { encode, exists, MiB, tempFolder } from "../support/basics.ts";
import { connect, datagramClient, exchange, reset } from "../support/clients.ts";

for (const [server, client] of [["tcp_recv", "tcp"], ["tcp_rfile", "tcp"], ["udp", "udp"]]) {
  Deno.test(`the ${server} example answers the ${client} client in capitals`, async () => {
    await using example = await startExample(`${server}_server`);
    // Long enough that a read of 1,024 bytes ends inside a character.
    const text = `a${"é".repeat(600)}`;
    const reply = await outputOf(exampleCommand(`${client}_client`, example.port, text));
    assertEquals(reply, `${text.toUpperCase()}\n`);
  });
}

Deno.test("an example refuses a port that does not exist, and names it", async () => {
  const { code, stderr } = await attempt(exampleCommand("tcp_rfile_server", 70000));
  assertEquals(code, 1);
  assertMatch(stderr, /70000.*port|port.*70000/);
});

Deno.test("the threading example answers two open connections from two Workers", async () => {
  await using example = await startExample("threading_server");
  using first = await connect(example.address);
  assertEquals(await first.ask("one"), "Thread-1: one");
  using second = await connect(example.address);
  assertEquals(await second.ask("two"), "Thread-2: two");
  assertEquals(await first.ask("three"), "Thread-1: three");
});

Deno.test("the forking example answers each connection from a new process", async () => {
  await using example = await startExample("forking_server");
  const pids = [example.child.pid];
  for (const text of ["one", "two"]) {
    const reply = await exchange(example.address, `${text}\n`);
    assertMatch(reply, new RegExp(`^Process \\d+: ${text}\n$`));
    pids.push(parseInt(reply.split(" ")[1]));
  }
  assertEquals(new Set(pids).size, 3);
});

Deno.test("the forking example starts where deno on the path is a symbolic link", async () => {
  using bin = tempFolder();
  Deno.symlinkSync(Deno.execPath(), `${bin.path}/deno`);
  await using example = await startExample("forking_server", [], { PATH: bin.path });
  const reply = await exchange(example.address, "hello\n").catch(() => "");
  assertMatch(reply, /^Process \d+: hello\n$/, example.stderr.items.join("\n"));
});

Deno.test("the shared-state example numbers tickets across Workers", async () => {
  await using example = await startExample("shared_state_server");
  using first = await connect(example.address);
  assertEquals(await first.ask("a"), "Ticket 1 for a, from Thread-1");
  using second = await connect(example.address);
  assertEquals(await second.ask("b"), "Ticket 2 for b, from Thread-2");
  assertEquals(await first.ask("c"), "Ticket 3 for c, from Thread-1");
});

const array = (...words: string[]) =>
  `*${words.length}\r\n${words.map((word) => `$${encode(word).length}\r\n${word}\r\n`).join("")}`;

Deno.test("the key-value example runs inline and array commands on one store", async () => {
  await using example = await startExample("key_value_server");
  const dialogue = [
    ["PING\r\n", "+PONG"],
    ["\r\nping hello\n", "$5\r\nhello"],
    [array("SET", "à", "two\r\nlines"), "+OK"],
    ["GET à\r\n", "$10\r\ntwo\r\nlines"],
    [array("SET", "empty", "") + array("GET", "empty"), "+OK\r\n$0\r\n"],
    ["INCR n\r\n", ":1"],
    [array("incr", "n"), ":2"],
    ["INCR à\r\n", '-ERR "two\\r\\nlines" is not an integer'],
    ["SET n 9223372036854775807\r\n", "+OK"],
    ["INCR n\r\n", "-ERR 9223372036854775808 does not fit in 64 bits"],
    ["DEL n à missing n\r\n", ":2"],
    ["GET n\r\n", "$-1"],
  ];
  for (const [request, reply] of dialogue) {
    assertEquals(await exchange(example.address, request), `${reply}\r\n`);
  }
  assertMatch(
    await exchange(example.address, `${array("A\r\n+OK")}GET\r\nPING\r\n`),
    /^-ERR cannot run "A\\r\\n\+OK".*\r\n-ERR cannot run "GET" with 0 arguments.*\r\n\+PONG\r\n$/,
  );
});

Deno.test("the key-value example names what is wrong with broken input, and hangs up", async () => {
  await using example = await startExample("key_value_server");
  const causes = [
    ["*1025\r\n", "a length up to 1024"],
    ["*1\r\n$1048577\r\n", "a length up to 1048576"],
    [array("SET", "k", "v".repeat(MiB)), "a length up to 1048572"],
    ["*1\r\n:4\r\n", 'got ":4\\r\\n"'],
    ["*1\r\n$2\r\nPING\r\n", "no CRLF after 2 bytes"],
    ["x".repeat(MiB), "a line must end within 1048576 bytes"],
  ];
  for (const [request, cause] of causes) {
    const reply = await exchange(example.address, `${request}PING\r\n`);
    assertMatch(reply, /^-ERR Protocol error: .*\r\n$/);
    assertStringIncludes(reply, cause);
  }
});

Deno.test("a full key-value example refuses a new key until an old one is deleted", async () => {
  await using example = await startExample("key_value_server");
  using client = await connect(example.address);
  const value = "v".repeat(MiB - 200);
  for (let key = 0; key < 64; key++) assertEquals(await client.ask(`SET ${key} ${value}`), "+OK\r");
  assertMatch((await client.ask(`SET more ${value}`))!, /^-OOM the store is full/);
  assertEquals(await client.ask(`SET 0 ${value}`), "+OK\r");
  assertEquals(await client.ask("DEL 1"), ":1\r");
  assertEquals(await client.ask(`SET more ${value}`), "+OK\r");
});

Deno.test("the syslog example prints each message as one harmless line", async () => {
  await using example = await startExample("syslog_receiver");
  using client = datagramClient({ ...example.address, transport: "udp" });
  const messages = ["<34>su failed\n", "<192>odd", "x".repeat(8193), "<191>a\nb\x1b[2J\u202e\\n"];
  for (const message of [...messages, "last"]) await client.send(message);
  await lineFrom(example, /last$/);
  assertEquals(example.stdout.items.slice(1).map((line) => line.replace(/^\S+Z /, "")), [
    "127.0.0.1 auth.crit su failed",
    "127.0.0.1 user.notice <192>odd",
    "127.0.0.1 local7.debug a\\u{a}b\\u{1b}[2J\\u{202e}\\\\n",
    "127.0.0.1 user.notice last",
  ]);
  await example.stderr.find((line) => line.includes("8192 bytes"));
});

Deno.test("the syslog example hears a Unix socket, and removes it when stopped", async () => {
  using folder = tempFolder();
  const path = `${folder.path}/log`;
  await using example = await startExample("syslog_receiver", [path]);
  using client = datagramClient({ transport: "unixpacket", path });
  await client.send("<14>hello");
  await lineFrom(example, /Z local user\.info hello$/);
  assertEquals(await example.stop("SIGTERM"), 0);
  assertEquals(exists(path), false);
});

Deno.test("the chat example serves on while one member stops reading and one resets", async () => {
  await using example = await startExample("chat_server");
  using members = new DisposableStack();
  async function join(name: string) {
    const client = members.use(await connect(example.address));
    await client.line();
    assertEquals(await client.ask(name), `Welcome, ${name}`);
    return client;
  }
  const [talker, listener] = [await join("talker"), await join("listener")];
  await join("sleeper");
  await reset(example.address, "quitter\n");

  // Far more than the kernel holds for the sleeper, sent in bursts that a reader can keep up with.
  const notes: string[] = [];
  for (let burst = 0; burst < 60; burst++) {
    const lines = Array.from({ length: 500 }, (_, i) => `${burst}.${i} ${"x".repeat(500)}`);
    await talker.send(`${lines.join("\n")}\n`);
    for (const line of lines) {
      let heard;
      while ((heard = (await listener.line())!).endsWith("has left")) notes.push(heard);
      assertEquals(heard, `talker: ${line}`);
    }
  }
  assertEquals(notes.filter((note) => !note.startsWith("quitter")), ["sleeper has left"]);
  assertEquals(example.stderr.items, []);
});

Deno.test("the DNS example answers a broken query with an error, and a reply not at all", async () => {
  await using example = await startExample("dns_responder");
  using client = datagramClient({ ...example.address, transport: "udp" });
  const header = [0, 7, 1, 0, 0, 1, 0, 0, 0, 0, 0, 0];
  await client.send(Uint8Array.of(0, 6, 0x81, ...header.slice(3)));
  await client.send(Uint8Array.of(1));
  for (const question of [[], [5, 97], [0xc0, 12, 0, 1, 0, 1], [1, 97, 0, 0, 1]]) {
    await client.send(Uint8Array.of(...header, ...question));
    assertEquals([...(await client.conn.receive())[0]], [0, 7, 0x85, 1, 0, 0, 0, 0, 0, 0, 0, 0]);
  }
  assertEquals(example.stderr.items, []);
});
